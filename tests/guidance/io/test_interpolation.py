"""OEM rows at any spacing and around burns, against SciPy's integration of the same motion."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynamics import Environment, InputWarning, Orbit, Spacecraft
from dynamics.constants import EARTH_RADIUS, J2, MU
from dynamics.truth import Propagator
from guidance import read_states

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 5, 1, tzinfo=UTC)
STATION = Orbit(a_m=6_790_000, e=0.001, i_deg=51.6, raan_deg=30).eci
HEAD = (
    "CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = A\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\n"
    "TIME_SYSTEM = UTC\nMETA_STOP\n"
)
REBOOST_ROWS = [*range(0, 960, 240), *range(960, 1261, 2), *(1260.2 + 240 * np.arange(6))]


def motion(on=1.0, off=2.0, delta_v=0.0, j2=J2):
    """Return the state as a function of time, with a burn along the velocity from `on` to `off`."""

    def fly(state, start, end, push=0.0):
        def rate(_, x):
            r = np.linalg.norm(x[:3])
            bulge = 1.5 * j2 * (EARTH_RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (x[2] / r) ** 2)
            thrust = push * x[3:] / np.linalg.norm(x[3:])
            return np.r_[x[3:], thrust - MU * x[:3] / r**3 * (1 + bulge)]

        options = {"rtol": 1e-13, "atol": 1e-9, "dense_output": True}
        return solve_ivp(rate, (start, end), state, "DOP853", **options).sol

    before = fly(STATION, 0, on)
    during = fly(before(on), on, off, delta_v / (off - on))
    after = fly(during(off), off, 5000)
    return lambda t: before(t) if t <= on else during(t) if t <= off else after(t)


@pytest.fixture
def errors(save):
    """Write rows to a millimetre, and return the largest errors in m and m/s at the times asked."""

    def measure(truth, rows, asked, decimals=6):
        lines = [
            f"{START + timedelta(seconds=float(t)):%Y-%m-%dT%H:%M:%S.%f} "
            + " ".join(f"{v / 1e3:.{decimals + 3 * (k > 2)}f}" for k, v in enumerate(truth(t)))
            for t in rows
        ]
        path = save("a.oem", HEAD + "\n".join(lines))
        misses = [
            read_states(path, epoch=START + timedelta(seconds=float(t)))[0].rows[0] - truth(t)
            for t in asked
        ]
        return np.linalg.norm(np.reshape(misses, (-1, 2, 3)), axis=2).max(axis=0)

    return measure


# A one-sided stencil of eight rows magnifies the rounding about tenfold.
ROUNDING = (0.01, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("j2", [0, J2])
@pytest.mark.parametrize("seed", range(4))
def test_any_spacing(seed, j2, errors):
    gaps = np.random.default_rng(seed).choice([4e-6, 1e-3, 1, 10, 60, 240], 24)
    rows = np.r_[0, gaps.cumsum()].round(6)
    asked = (rows[:-1] + gaps / 2).round(6)
    assert (errors(motion(j2=j2), rows, asked) < ROUNDING).all()


@pytest.mark.parametrize("j2", [0, J2])
def test_before_during_and_after_a_reboost(j2, errors):
    asked = [700, 900, 959, 961, 1101, 1259, 1260.1, 1261, 1380, 1600]
    assert (errors(motion(960, 1260.2, 0.9, j2), REBOOST_ROWS, asked) < ROUNDING).all()


@pytest.mark.slow
@pytest.mark.parametrize("step", [10, 60, 240])
@pytest.mark.parametrize("delta_v", [0.02, 1, 100])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_an_impulse_between_even_rows_is_not_spanned_and_is_told(step, delta_v, share, errors):
    time, rows = (7 + share) * step, step * np.arange(16)
    truth = motion(time, time + 1e-3, delta_v)
    assert (errors(truth, rows, step * np.array([5.5, 6.5, 8.5, 9.5])) < ROUNDING).all()
    with pytest.warns(InputWarning, match="may be off by.*a burn of about"):
        assert (errors(truth, rows, step * np.array([7.03, 7.97])) < ROUNDING).all()


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75])
def test_thrust_that_starts_between_rows_is_told(share, errors):
    with pytest.warns(InputWarning, match="a burn of about"):
        errors(motion(60 * (7 + share), 2000, 5), range(0, 960, 60), [450])


def test_steady_thrust_is_followed(errors):
    assert (errors(motion(1, 4000, 4), range(0, 960, 60), [150, 450, 870]) < ROUNDING).all()


def test_rows_with_few_digits_are_told(errors):
    with pytest.warns(InputWarning, match="may be off by|misses its neighbour"):
        errors(motion(), range(0, 960, 60), [450], decimals=1)


@pytest.mark.parametrize(("step", "limits"), [(60, (0.01, 1e-3)), (240, (1, 0.01))])
def test_the_full_gravity_field_is_not_taken_for_a_burn(step, limits, errors):
    truth = Propagator(STATION, [Spacecraft(1.0)], Environment(gravity="jgm3", degree=70))
    times = np.arange(0, 24 * step + 1, step / 2).tolist()
    states = {0: STATION} | {t: truth.advance(t).states_eci[-1, 0] for t in times[1:]}
    # At 240 s the end gaps are the worst, at up to twice the error that draws a warning.
    assert (errors(states.get, times[::2], times[1::2]) < limits).all()
