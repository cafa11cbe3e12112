"""A user's own constraints: steered for by every method that can, and judged like ours."""

import json
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from dynamics import Environment, InputError, InputWarning, Orbit, Spacecraft
from guidance import (
    Constraint,
    Noise,
    PathConstraint,
    Reconfiguration,
    Scenario,
    plan,
    verify,
)
from guidance.io.writers.result_file import result_json
from guidance.simulation import recorder

HOP = Reconfiguration(
    Orbit(a_m=6_947_610, i_deg=97),
    Spacecraft(mass_kg=20, max_thrust_n=1, isp_s=70),
    initial=[[0, -500, 0, 0, 0, 0]],
    target=[[0, -50, 0, 0, 0, 0]],
    duration_s=2400,
    steps=24,
)


@dataclass(frozen=True)
class Floor(PathConstraint):
    depth_m: float

    def room(self, at):
        return at.states_rtn[:, 0] + self.depth_m


@dataclass(frozen=True)
class Tube(PathConstraint):
    """Convex and curved, and in a unit of its own."""

    radius_m: float
    unit = "m^2"

    def room(self, at):
        return self.radius_m**2 - at.states_rtn[:, 0] ** 2 - at.states_rtn[:, 2] ** 2


@dataclass(frozen=True)
class Rock(PathConstraint):
    """Not convex."""

    centre_m: tuple

    def room(self, at):
        return np.linalg.norm(at.states_rtn[:, :3] - self.centre_m, axis=1) - 40


@dataclass(frozen=True)
class Slow(PathConstraint):
    unit = "m/s"

    def room(self, at):
        return 0.22 - np.linalg.norm(at.states_rtn[:, 3:], axis=1)


def margin_of(flight, name):
    return next(each for each in flight.constraints if each.type == name)


def dense_radial_m(flight):
    """Within a step of 0.1 rad the thrust is constant, so a cubic errs by under a millimetre."""
    states = flight.track.states_rtn[0]
    cubic = CubicHermiteSpline(flight.track.times_s, states[:, 0], states[:, 3])
    return cubic(np.linspace(0, flight.problem.duration_s, 24_001))


@pytest.mark.parametrize("method", ["centralized", "decentralized", "closed-loop", "mpc"])
def test_the_margin_is_that_of_the_whole_path(method):
    assert dense_radial_m(verify(plan(HOP))).min() < -90
    flight = Scenario(replace(HOP, constraints=[Floor(20)]), method).run()
    margin, radial = margin_of(flight, "floor"), dense_radial_m(flight)
    assert (flight.status, margin.unit, margin.who) == ("ok", "m", ("deputy 0",))
    assert margin.margin == pytest.approx(radial.min() + 20, abs=1e-3)
    assert 0 <= margin.margin < 0.2  # no more room than the back-off asks for


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "impulsive", "closed-loop", "mpc"])
@pytest.mark.parametrize("limit", [Tube(30), Rock((-100, -275, 0)), Slow()], ids=lambda c: c.type)
def test_curved_limits_are_kept(method, limit):
    problem = replace(HOP, constraints=[limit])
    assert margin_of(verify(replace(plan(HOP), problem=problem)), limit.type).margin < 0
    flight = Scenario(problem, method).run()
    assert flight.status == "ok", flight.message


@pytest.mark.parametrize("method", ["decentralized", "impulsive", "closed-loop", "mpc"])
def test_a_constraint_alone_may_say_where_to_go(method):
    sinking = replace(HOP, initial=[0, -500, 0, -0.1, 0, 0], target=None, constraints=[Floor(20)])
    assert Scenario(sinking, "coast").run().status == "unsafe"
    flight = Scenario(sinking, method).run()
    assert (flight.status, flight.slots) == ("ok", (None,))


def test_a_method_that_only_follows_slots_needs_them():
    with pytest.raises(InputError, match="target"):
        Scenario(replace(HOP, target=None, constraints=[Floor(20)]), "pd").run()


def test_a_path_through_the_very_middle_goes_round():
    states = plan(HOP).states_rtn[0]
    flight = verify(plan(replace(HOP, constraints=[Rock(tuple(states[12, :3]))])))
    assert flight.status == "ok", flight.message


def test_drift_correction_steers_for_it():
    rest = [[0, -50, 0, 0, 0, 0]]
    problem = replace(HOP, target=rest, duration_s=6000, steps=40, constraints=[Floor(5)])
    assert Scenario(problem, "drift-correction").run().status == "ok"


def test_a_span_and_a_deputy_are_all_that_is_bound():
    pair = replace(
        HOP,
        initial=[[0, -500, 0, 0, 0, 0], [0, -900, 0, 0, 0, 0]],
        target=[[0, -50, 0, 0, 0, 0], [0, -450, 0, 0, 0, 0]],
        constraints=[Floor(20, to_s=1234.5, deputies=["deputy 0"])],
    )
    flight = verify(plan(pair))
    radial = dense_radial_m(flight)
    assert radial[:12_346].min() >= -20 > radial.min()
    assert flight.track.states_rtn[1, :, 0].min() < -90


def test_a_method_that_cannot_steer_is_still_judged():
    problem = replace(HOP, constraints=[Floor(20)])
    with pytest.warns(InputWarning, match="lambert cannot steer for floor"):
        assert plan(problem, "lambert").status == "unsafe"
    flight = verify(replace(plan(HOP), problem=problem))
    listed = json.loads(result_json(flight))["constraints"]
    assert (flight.status, "breaks floor" in flight.message) == ("unsafe", True)
    assert [each["type"] for each in listed] == ["floor", "arrival", "arrival-velocity"]
    assert listed[0]["margin"] == pytest.approx(dense_radial_m(flight).min() + 20, abs=1e-3)


def test_a_flight_too_large_to_keep_is_judged_alike(monkeypatch):
    planned, noise = plan(replace(HOP, constraints=[Floor(20)])), Noise(thrust_noise_n=1e-3)
    kept = margin_of(verify(planned, noise=noise), "floor")
    monkeypatch.setattr(recorder, "_MOST_KEPT_STATES", 10)
    assert margin_of(verify(planned, noise=noise), "floor").margin == pytest.approx(kept.margin)


@pytest.mark.parametrize(
    ("given", "field"),
    [
        (Floor(1, from_s=-1), r"constraints\[0\].from_s"),
        (Floor(1, from_s=9, to_s=3), r"constraints\[0\].to_s"),
        (Floor(1, deputies=[1]), r"constraints\[0\].deputies"),
        (Floor(1, deputies=["deputy0"]), "did you mean 'deputy 0'"),
        (Floor, "subclass"),
        (Constraint, "subclass"),
    ],
)
def test_bad_constraints_are_refused_by_field(given, field):
    with pytest.raises(InputError, match=field):
        replace(HOP, constraints=[given])


def test_a_room_of_the_wrong_shape_is_named():
    class Wrong(PathConstraint):
        def room(self, at):
            return at.states_rtn

    with pytest.raises(InputError, match=r"Wrong\.room"):
        plan(replace(HOP, constraints=[Wrong()]))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_extend_is_judged_on_the_flown_edges_in_any_unit(method, scale):
    def level(deputies):
        spare = cp.Variable(nonneg=True)
        yield scale * (cp.abs(deputies[0].states_rtn[:, 0]) + spare) <= scale * 20

    planned = plan(replace(HOP, tolerance_m=500), method, extend=level)
    assert verify(planned).status == "ok"
    flight = verify(planned, noise=Noise(thrust_pointing_deg=3, seed=3))
    excess_m = np.abs(flight.track.states_rtn[0, :, 0]).max() - 20
    assert flight.status == "unsafe"
    assert margin_of(flight, "extend").margin == pytest.approx(0.05 - excess_m, abs=1e-3)


def test_a_deputy_that_sweeps_through_its_slot_has_not_arrived():
    """Half an orbit after crossing the plane at 0.5 m/s, a coast crosses it again."""
    crossing = replace(
        HOP,
        initial=[0, -50, 0, 0, 0, 0.5],
        duration_s=HOP.chief.period_s / 2,
        environment=Environment(gravity="point-mass"),
    )
    flight = verify(plan(crossing, "coast"))
    assert (flight.status, flight.miss_m < 5) == ("missed", True)
    assert margin_of(flight, "arrival-velocity").margin == pytest.approx(0.054 - 0.5, abs=2e-3)
    assert "velocity error" in str(flight)
    assert verify(plan(replace(crossing, velocity_tolerance_m_s=0.6), "coast")).status == "ok"
