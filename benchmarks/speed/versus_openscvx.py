"""One deputy around a keep-out sphere, beside OpenSCvx. Both plans are flown in the truth."""

import contextlib
import io
import time

import numpy as np

from dynamics import Environment, Orbit, Spacecraft
from guidance import Plan, Reconfiguration, plan, verify

# OpenSCvx needs tuning. Of about ten settings, these were the quickest to converge clear of the
# sphere, and the cheapest that stayed clear. `scale` multiplies the keep-out constraint.
SETTINGS = {
    "quickest": {"scale": 30, "licq_max": 1e-3, "lam_prox": 0.01, "lam_vc": 10.0, "lam_cost": 0.1},
    "cheapest": {"scale": 10, "licq_max": 1e-4, "lam_prox": 1.0, "lam_vc": 100.0, "lam_cost": 1.0},
}


def sphere_problem() -> Reconfiguration:
    return Reconfiguration(
        Orbit(a_m=6_947_610, i_deg=97),
        Spacecraft(mass_kg=20, max_thrust_n=1, isp_s=2000),
        initial=[0, -200, 10, 0, 0, 0],
        target=[0, 200, 10, 0, 0, 0],
        duration_s=600,
        steps=30,
        keep_out_m=100,
        environment=Environment(gravity="point-mass"),
    )


def time_ours() -> dict[str, object]:
    """Call this in a new process: the first solve includes loading the cached kernels."""
    problem, seconds = sphere_problem(), []
    for _ in range(4):
        began = time.perf_counter()
        planned = plan(problem)
        seconds.append(time.perf_counter() - began)
    return _figures(planned, seconds)


def time_openscvx(weights: dict[str, float]) -> dict[str, object]:
    """The first solve includes building and compiling; the import is not timed."""
    import openscvx

    problem, seconds = sphere_problem(), []
    with contextlib.redirect_stdout(io.StringIO()):
        began = time.perf_counter()
        theirs, newtons = _formulate(openscvx, problem, weights)
        theirs.initialize()
        for _ in range(3):
            result = theirs.solve()
            seconds.append(time.perf_counter() - began)
            theirs.reset()
            began = time.perf_counter()
    thrust = np.array(result.nodes["push"], dtype=float)[None, :-1] * newtons
    planned = Plan(problem=problem, method="OpenSCvx", status="ok", slots=(0,), thrust_rtn_n=thrust)
    return _figures(planned, seconds) | {"converged": bool(result.converged)}


def _figures(planned: Plan, seconds: list[float]) -> dict[str, object]:
    flight = verify(planned)
    return {
        "first_s": seconds[0],
        "repeated_s": min(seconds[1:]),
        "delta_v_m_s": flight.delta_v_m_s,
        "closest_m": flight.min_separation_m,
        "miss_m": flight.miss_m,
    }


def _formulate(ox, problem: Reconfiguration, weights: dict[str, float]):
    """Return the HCW problem in units of the keep-out and the duration, and its unit of force."""
    length, duration, nodes = problem.keep_out_m, problem.duration_s, problem.step_count + 1
    newtons = problem.fleet.mass_kg[0] * length / duration**2
    most, n = problem.fleet.max_thrust_n[0] / newtons, problem.chief.mean_motion_rad_s * duration
    start, end = problem.initial_rtn[0, :3] / length, problem.slots.rows[0, :3] / length

    def state(name, bound, initial, final):
        made = ox.State(name, shape=(len(initial),))
        made.min, made.max = -np.full(len(initial), bound), np.full(len(initial), bound)
        made.initial, made.final = list(initial), list(final)
        return made

    position, velocity = state("position", 4, start, end), state("velocity", 10, [0] * 3, [0] * 3)
    fuel = state("fuel", 20, [0.0], [ox.Minimize(10.0)])
    position.guess = np.linspace(start, end, nodes)
    push = ox.Control("push", shape=(3,), parameterization="ZOH")
    size = ox.Control("size", shape=(1,), parameterization="ZOH")
    push.min, push.max, push.guess = np.full(3, -most), np.full(3, most), np.zeros((nodes, 3))
    size.min, size.max, size.guess = np.zeros(1), np.full(1, most), np.zeros((nodes, 1))
    natural = ox.Concat(
        3 * n**2 * position[0] + 2 * n * velocity[1], -2 * n * velocity[0], -(n**2) * position[2]
    )
    weights = dict(weights)
    scale, licq = weights.pop("scale"), weights.pop("licq_max")
    theirs = ox.Problem(
        dynamics={"position": velocity, "velocity": natural + push, "fuel": size},
        constraints=[
            # The same margin as ours. Unscaled, its penalty is too small to be heeded.
            ox.ctcs(scale * ox.linalg.Norm(position) >= scale * 1.01),
            (ox.linalg.Norm(push) <= size[0]).convex(),
        ],
        states=[position, velocity, fuel],
        controls=[push, size],
        time=ox.Time(initial=0.0, final=1.0, min=0.0, max=1.0, uniform_time_grid=True),
        N=nodes,
        licq_max=licq,
        algorithm=weights,
        float_dtype="float64",
    )
    return theirs, newtons
