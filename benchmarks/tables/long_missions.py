"""Variants of the bundled missions that take too long for the tests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.tables.missions import in_denser_air, margin
from benchmarks.tables.rows import Computed
from dynamics import Environment, RoeStates
from guidance import Hold, Noise, load_scenario, make_controller, plan, simulate, verify

_MONTH_S, _SUNLIT_M2 = 30 * 86_400, 10.0
_CHANGES_M = {
    "iy by 240": [0, 0, 0, 0, 0, 240],
    "lambda by 500": [0, 500, 0, 0, 0, 0],
    "ex by 100, ey by 150": [0, 0, 100, 150, 0, 0],
}


def results() -> Iterator[Computed]:
    for part in (_helix, _occulter, _drag, _tracking_weights, _navigators):
        yield from part()


def _helix() -> Iterator[Computed]:
    week = load_scenario("helix-keeping")
    problem = week.problem
    assert problem.chief_body is not None
    forces = Environment(
        gravity="jgm3", atmosphere="harris-priester", solar_pressure=True, sun_moon=True
    )
    longer = replace(
        problem,
        duration_s=_MONTH_S,
        environment=forces,
        spacecraft=replace(problem.deputies[0], srp_area_m2=_SUNLIT_M2),
        chief_spacecraft=replace(problem.chief_body, srp_area_m2=_SUNLIT_M2),
    )
    noise = Noise(position_noise_m=0.5, velocity_noise_m_s=5e-4, thrust_pointing_deg=1)
    for case, scenario in ("Week", week), ("Month", replace(week, problem=longer, noise=noise)):
        flight = scenario.run()
        if flight.status == "ok" and flight.track:
            is_on = flight.track.thrust_rtn_n[0].any(axis=1).astype(int)
            burns = float((np.diff(is_on, prepend=0) > 0).sum())
            beside = {"Burns": burns, "Margin, m": margin(flight, "box")}
            yield Computed("", f"{case}: Delta-v, m/s", flight.delta_v_m_s, beside)


def _occulter() -> Iterator[Computed]:
    bundled = load_scenario("occulter-sun")
    (hold,) = bundled.problem.constraints
    assert isinstance(hold, Hold)
    for case, method, seeds in (
        ("`closed-loop`, worst of five seeds", "closed-loop", range(1, 6)),
        ("`mpc`", "mpc", [1]),
        ("Open loop", "centralized", [1]),
    ):
        noises = (replace(bundled.noise, seed=seed) for seed in seeds)
        flights = [replace(bundled, method=method, noise=noise).run() for noise in noises]
        error_m = hold.tolerance_m - min(margin(each, "hold") for each in flights)
        spent = {
            "Delta-v, mm/s": 1e3 * max(each.delta_v_m_s or np.nan for each in flights),
            "Propellant, g": 1e3 * max(each.propellant_kg or np.nan for each in flights),
        }
        yield Computed("", f"{case}: Error, mm", 1e3 * error_m, spent)


def _drag() -> Iterator[Computed]:
    believed = load_scenario("drag-phasing").problem
    planned = plan(believed)
    for case, factor in ("Half the believed", 0.5), ("Twice", 2.0):
        real = in_denser_air(believed, factor)
        blind = verify(planned, environment=real.environment)
        steered = simulate(real, make_controller(believed, "closed-loop"))
        yield Computed("", f"{case}: Open loop", blind.miss_m, {"`closed-loop`": steered.miss_m})


def _tracking_weights() -> Iterator[Computed]:
    scenario = load_scenario("vleo-tracking")
    start, published = scenario.problem.initial, scenario.options
    assert isinstance(start, RoeStates)
    defaults = {key: value for key, value in published.items() if key != "state_weights"}
    for case, change_m in _CHANGES_M.items():
        target = RoeStates(start.rows + change_m, elements=start.elements)
        problem = replace(scenario.problem, target=target)
        theirs, ours = (
            simulate(problem, make_controller(problem, "mpc", **options)).track
            for options in (published, defaults)
        )
        if theirs and ours:
            beside = {
                # Santarella's table has that of the published transfer.
                "Delta-v, m/s": None if case == "iy by 240" else theirs.delta_v_m_s[0],
                "Default miss, m": ours.miss_m[0],
                "Default delta-v, m/s": ours.delta_v_m_s[0],
            }
            yield Computed("", f"{case}: Miss, m", theirs.miss_m[0], beside)


def _navigators() -> Iterator[Computed]:
    noisy = load_scenario("noisy-keeping")
    for case, scenario in {
        "Filtered": noisy,
        "Unfiltered": replace(noisy, navigator="none"),
        "No noise": replace(noisy, noise=Noise()),
    }.items():
        yield Computed("", f"Delta-v, m/s: {case}", scenario.run().delta_v_m_s)
