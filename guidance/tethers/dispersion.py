"""A Monte Carlo campaign on a free tethered array (Aliberti, chapter 5)."""

import os
import warnings
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputWarning, check_made, check_number
from dynamics.spacecraft import Fleet
from guidance.simulation.dispersion.campaign import DEFAULT_SAMPLES
from guidance.simulation.dispersion.checkpoint import open_checkpoint
from guidance.simulation.dispersion.draws import scale_factors
from guidance.simulation.dispersion.identity import changed_fields, describe
from guidance.simulation.dispersion.runner import check_run, run_samples
from guidance.simulation.dispersion.settings import MAX_PERCENT
from guidance.simulation.dispersion.statistics import Sample, Statistics
from guidance.tethers.array import TetheredArray
from guidance.tethers.flight import coast, sample_times
from guidance.tethers.launch import launch
from guidance.tethers.result import TetherFlight

MAX_NODE_SAMPLES = 500_000
_MAX_ANGLE_DEG = 30.0
_SAMPLES_AN_ORBIT = 60


@dataclass(frozen=True, kw_only=True)
class TetherDispersion:
    """Standard deviations: of the array's starting angles, and of each node's own properties."""

    in_plane_deg: float = 0.0
    out_of_plane_deg: float = 0.0
    mass_percent: float = 0.0
    area_percent: float = 0.0
    drag_coefficient_percent: float = 0.0
    reflectivity_percent: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            most = MAX_PERCENT if each.name.endswith("_percent") else _MAX_ANGLE_DEG
            check_number(each.name, getattr(self, each.name), 0, most)


@dataclass(frozen=True, eq=False, kw_only=True)
class TetherCampaign(Statistics):
    """Statistics of dispersed arrays, on `nominal.times_s`.

    `mean` is shaped like `nominal.states_rtn`, and `covariance` is (nodes, times, 6, 6). Both are
    about the point of the array that is its centre of mass when it has its nominal masses.

    `angle_sigma_deg` is (2, times): in the plane, and out of it. `figures` holds `least_tension_n`
    and `most_tension_n`. `counts` and `failures` are as in `guidance.Campaign`.
    """

    nominal: TetherFlight = field(repr=False)
    """The flight with no errors. If it ends early, no sample is flown."""
    angle_sigma_deg: Array | None = field(repr=False)
    """The standard deviations in and out of the plane, (2, times)."""

    @property
    def position_sigma_m(self) -> Array | None:
        """The standard deviations along R, T and N, (nodes, times, 3)."""
        if self.covariance is None:
            return None
        return np.asarray(np.sqrt(self.covariance[..., range(3), range(3)]))


def disperse_tether(
    array: TetheredArray,
    duration_s: float,
    dispersion: TetherDispersion,
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    step_s: float | None = None,
    step_error_m: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> TetherCampaign:
    """Fly a free array against sampled errors, and keep moments 60 times an orbit by default.

    `workers`, `executor` and `checkpoint` are as for `guidance.disperse`.
    """
    check_made("array", array, TetheredArray)
    check_made("dispersion", dispersion, TetherDispersion)
    check_run(samples, seed, workers, executor)
    step_s = array.orbit.period_s / _SAMPLES_AN_ORBIT if step_s is None else step_s
    times = sample_times(array, duration_s, step_s, MAX_NODE_SAMPLES)
    _warn_of_idle_errors(array, dispersion)
    # Flown here first: it raises for bad input, and fills the cache that workers load.
    nominal = coast(array, launch(array, step_error_m), times)
    inputs = {"seed": seed, "array": array, "dispersion": dispersion, "duration_s": duration_s}
    identity = describe("", inputs | {"step_s": step_s, "step_error_m": step_error_m})
    found = Statistics(statuses=(), failures=(), figures={}, mean=None, covariance=None)
    if nominal.status == "ok":
        with (
            nullcontext() if checkpoint is None else open_checkpoint(checkpoint, identity) as store
        ):
            fly = partial(_sample, array, dispersion, times, step_error_m)
            found = run_samples(
                fly, samples, seed, sample_bytes=nominal.states_rtn.nbytes, workers=workers,
                executor=executor, checkpoint=store,
            )  # fmt: skip
    sigma = None
    if found.mean is not None:
        found = replace(found, mean=found.mean[:-1])
    if found.covariance is not None:
        sigma = np.sqrt(found.covariance[-1, :, range(2), range(2)])
        found = replace(found, covariance=found.covariance[:-1])
    return TetherCampaign(**vars(found), nominal=nominal, angle_sigma_deg=sigma)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Drawn(TetheredArray):
    """An array whose nodes have each their own mass and areas."""

    actual: Fleet

    @property
    def nodes(self) -> Fleet:
        return self.actual


def _draw(array: TetheredArray, dispersion: TetherDispersion, seed: int) -> TetheredArray:
    # Each error has a stream of its own, so that adding one leaves the others' draws as they were.
    turns, *streams = np.random.default_rng(seed).spawn(5)
    names = "mass", "area", "drag_coefficient", "reflectivity"
    nodes = array.nodes
    mass, area, drag, light = (
        scale_factors(stream, getattr(dispersion, f"{name}_percent"), np.ones(len(nodes)))
        for stream, name in zip(streams, names, strict=True)
    )
    given = {each.name: getattr(array, each.name) for each in fields(array)}
    for name in ("in_plane_deg", "out_of_plane_deg"):
        turned = given[name] + getattr(dispersion, name) * turns.standard_normal()
        given[name] = float(np.fmod(turned, 360))
    actual = replace(
        nodes,
        mass_kg=nodes.mass_kg * mass,
        drag_m2=nodes.drag_m2 * area * drag,
        srp_m2=nodes.srp_m2 * area * light,
    )
    return _Drawn(**given, actual=actual)


def _sample(
    array: TetheredArray,
    dispersion: TetherDispersion,
    times_s: Array,
    step_error_m: float | None,
    seed: int,
) -> Sample:
    drawn = _draw(array, dispersion, seed)
    flight = coast(drawn, launch(drawn, step_error_m), times_s)
    if flight.status != "ok":
        return Sample(flight.status, flight.message, {}, None)
    # The two angles ride along as one more node, so that the runner takes their moments too.
    angles = np.zeros((1, len(times_s), 6))
    angles[0, :, 0], angles[0, :, 1] = flight.in_plane_deg, flight.out_of_plane_deg
    # A start near half a turn must not fall on both sides of the angle's cut.
    angles[0, :, 0] += 360 * round((drawn.in_plane_deg - angles[0, 0, 0]) / 360)
    least, most = flight.tension_range_n
    figures = {"least_tension_n": least, "most_tension_n": most}
    # Mass errors move the centre of mass along the tether, which would hide the change of shape.
    states = flight.states_rtn - np.average(flight.states_rtn, 0, array.nodes.mass_kg)
    return Sample("ok", "", figures, np.vstack([states, angles]))


def _warn_of_idle_errors(array: TetheredArray, dispersion: TetherDispersion) -> None:
    """Say so when errors cannot act: a spread of zero would pass for robustness."""
    drag = array.environment.atmosphere is not None and array.nodes.drag_m2.any()
    light = array.environment.solar_pressure and array.nodes.srp_m2.any()
    acts = {"drag_coefficient": drag, "reflectivity": light, "area": drag or light}
    for name in changed_fields(dispersion):
        if not acts.get(name.removesuffix("_percent"), True):
            message = f"{name} has no effect: nothing feels the force that it scales"
            warnings.warn(message, InputWarning, stacklevel=3)
