"""The example scripts and the plots."""

import re
import sys

import numpy as np
import pytest

from dynamics import InputError
from examples import tether_cross_track, tether_radial
from guidance import tethers
from guidance.report.plots import tethers as plots


def printed(example, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["example", *arguments])
    example.main()
    return capsys.readouterr().out


def test_the_radial_example(monkeypatch, capsys):
    text = printed(tether_radial, monkeypatch, capsys, "--samples=2", "--orbits=0.1")
    assert "One orbit: ok" in text
    assert re.search(r"spring-mass +0.1548 +0.1535", text)
    assert "reflectivity_percent = 10" in text


@pytest.mark.slow
def test_the_cross_track_example(monkeypatch, capsys):
    text = printed(tether_cross_track, monkeypatch, capsys)
    assert "Held for an orbit: ok" in text
    shares = [float(each) for each in re.findall(r"km +([\d.]+)%", text)]
    assert 100 > shares[0] > shares[1] > shares[2] > 0


def test_each_plot_draws_its_data(radial, cross):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    held = tethers.hold_cross_track(cross, 100)
    share, modes = tethers.aerodynamic_share(held, 10), tethers.natural_frequencies(cross)
    errors = tethers.TetherDispersion(out_of_plane_deg=1)
    campaign = tethers.disperse_tether(radial, 200, errors, samples=2, workers=1)
    cases = [
        (plots.plot_tether_motion, held, {"axis": "N"}, held.states_rtn[..., 2]),
        (plots.plot_tether_tension, held, {}, held.tension_range_n),
        (plots.plot_tether_forces, held, {}, 1e3 * held.differential_force_rtn_n),
        (plots.plot_tether_forces, held, {"part": "mean"}, 1e3 * held.mean_force_rtn_n),
        (plots.plot_aerodynamic_share, share, {}, 1e3 * share.needed_n),
        (plots.plot_tether_spread, campaign, {}, campaign.angle_sigma_deg),
        (plots.plot_tether_spread, campaign, {"axis": "N"}, campaign.position_sigma_m),
        (plots.plot_tether_modes, modes, {}, len(modes) - 1),
    ]
    for plot, result, options, values in cases:
        ax = plot(result, figure.add_subplot(), **options)
        assert max(np.max(line.get_ydata()) for line in ax.lines) == pytest.approx(np.max(values))
        with pytest.raises(InputError):
            plot(radial)
