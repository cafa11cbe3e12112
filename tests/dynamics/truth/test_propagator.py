import math

import numpy as np
import pytest

from dynamics import Environment, InputError, Orbit, Spacecraft
from dynamics.constants import EARTH_RADIUS, STANDARD_GRAVITY
from dynamics.frames import rtn_axes
from dynamics.progress import watching
from dynamics.truth import FlightEnded, Propagator

KEPLER = Environment(gravity="point-mass")
ATMOSPHERES = [
    {"atmosphere": "harris-priester"},
    {"atmosphere": "msis", "f107_sfu": 150, "ap": 4},
    {
        "atmosphere": "exponential",
        "density_kg_m3": 2e-9,
        "reference_altitude_m": 1.5e5,
        "scale_height_m": 2e4,
    },
]


def pair(chief, craft, environment=KEPLER, **options):
    return Propagator([chief.eci, chief.eci], [craft, craft], environment, **options)


@pytest.mark.parametrize(
    "orbit", [Orbit(7e6, 0, 180), Orbit(42e6), Orbit(4e7, 0.81, 63, 1, 2, 180), Orbit(7e8, 0.99)]
)
def test_two_body_motion_is_keplers(orbit, craft):
    arc = pair(orbit, craft).advance(2 * orbit.period_s)
    assert (arc.times_s[0], arc.times_s[-1]) == (0, 2 * orbit.period_s)
    error = arc.states_eci[:, 1, :3] - orbit.eci_at(arc.times_s)[:, :3]
    assert np.abs(error).max() < 1e-12 * orbit.a_m / (1 - orbit.e) ** 2  # round-off in the period


def test_steps_follow_a_deputy_that_is_faster_than_the_chief(craft):
    low = Orbit(7e6, 0.05)
    truth = Propagator([Orbit(42e6).eci, low.eci], [craft, craft], KEPLER)
    truth.advance(20_000)
    assert truth.states_eci[1] == pytest.approx(low.eci_at(20_000), abs=1e-4)


@pytest.mark.parametrize(("thrusters", "effort"), [("single", 0.5), ("per-axis", 0.7)])
def test_thrust_obeys_the_rocket_equation(chief, thrusters, effort):
    truth = pair(chief, Spacecraft(20, isp_s=70, thrusters=thrusters))
    truth.advance(1000, np.array([[0, 0, 0], [0.3, 0, -0.4]]), np.array([[0, 0, 0], [0, 0.1, 0]]))
    exhaust = 70 * STANDARD_GRAVITY
    mass = 20 - effort * 1000 / exhaust
    assert truth.mass_kg == pytest.approx([20, mass], rel=1e-13)
    assert truth.delta_v_m_s == pytest.approx([0, exhaust * math.log(20 / mass)], rel=1e-12)


def test_a_kick_is_the_limit_of_a_short_burn(chief, craft):
    change = np.array([[0, 0, 0], [0.3, -0.2, 0.6]])
    kicked, burnt = pair(chief, craft), pair(chief, craft)
    kicked.kick(change)
    assert (kicked.states_eci[1] - chief.eci)[3:] @ rtn_axes(chief.eci)[0].T == pytest.approx(
        change[1]
    )
    burnt.advance(1e-3, change / 0.7 * (20 - kicked.mass_kg[1]) * 70 * STANDARD_GRAVITY / 1e-3)
    for truth in (kicked, burnt):
        truth.advance(1000)
    assert burnt.states_eci == pytest.approx(kicked.states_eci, abs=1e-3)  # 0.7 m/s for 0.5 ms
    assert burnt.delta_v_m_s == pytest.approx(kicked.delta_v_m_s)


def test_a_virtual_chief_feels_only_gravity(chief):
    craft = Spacecraft(10, drag_area_m2=1, srp_area_m2=1)
    environment = Environment(gravity="point-mass", solar_pressure=True, **ATMOSPHERES[0])
    truth = pair(chief, craft, environment, virtual_chief=True)
    truth.advance(6000)
    own, other = np.linalg.norm((truth.states_eci - chief.eci_at(6000))[:, :3], axis=1)
    assert own < 1e-5
    assert other > 10


def test_an_empty_tank_says_when(chief):
    truth = pair(chief, Spacecraft(20, isp_s=100, propellant_kg=0.1))
    with pytest.raises(FlightEnded, match=r"at 98\.066") as ended:
        truth.advance(200, np.array([[0, 0, 0], [0, 1.0, 0]]))
    assert (ended.value.status, ended.value.body, truth.time_s) == ("empty-tank", 1, 0)
    with pytest.raises(FlightEnded, match="empty-tank"):
        truth.kick(np.array([[0, 0, 0], [0, 5.0, 0]]))
    assert truth.mass_kg.tolist() == [20, 20]


def test_a_spacecraft_without_a_budget_cannot_burn_itself_away(chief, craft):
    with pytest.raises(FlightEnded, match="empty-tank"):
        pair(chief, craft).advance(20 * 70 * STANDARD_GRAVITY, np.array([[0, 0, 0], [0, 0, 1.0]]))
    with pytest.raises(FlightEnded, match="empty-tank"):
        pair(chief, craft).kick(np.array([[0, 0, 0], [0, 0, 1e9]]))


@pytest.mark.parametrize("air", ATMOSPHERES, ids=lambda air: air["atmosphere"])
@pytest.mark.parametrize("area_m2", [1, 1e6])
def test_decay_ends_in_re_entry(air, area_m2):
    low, crafts = (
        Orbit(EARTH_RADIUS + 1.5e5, 0, 50),
        [Spacecraft(1), Spacecraft(5, drag_area_m2=area_m2)],
    )
    truth = Propagator([low.eci, low.eci], crafts, Environment(**air))
    with pytest.raises(FlightEnded) as ended:
        truth.advance(86400)
    assert (ended.value.status, ended.value.body) == ("re-entry", 1)
    assert np.array_equal(truth.states_eci[1], low.eci)


def test_a_deputy_hits_the_ground_without_air(chief, craft):
    truth = pair(chief, craft)
    truth.kick(np.array([[0, 0, 0], [0, -500.0, 0]]))
    with pytest.raises(FlightEnded, match="re-entry: spacecraft 1 hits the ground"):
        truth.advance(chief.period_s)


@pytest.mark.parametrize("keys", [{"gravity": "j2"}, {"gravity": "jgm3", "degree": 40}])
def test_a_perigee_below_the_surface_runs_only_without_air(keys, craft):
    orbit = Orbit(7e6, 0.3, 40, 0, 0, 180)
    truth = pair(orbit, craft, Environment(**keys))
    truth.advance(orbit.period_s)
    assert Orbit.from_eci(truth.states_eci[0]).a_m == pytest.approx(7e6, rel=1e-4)
    with pytest.raises(FlightEnded, match="re-enters"):
        pair(orbit, craft, Environment(**keys, **ATMOSPHERES[0])).advance(orbit.period_s)


@pytest.mark.parametrize("deputy", [[0.0] * 6, [7e6, 0, 0, 0, 0, 0], [1e200] * 6])
def test_a_hopeless_state_ends_the_flight_without_nan(deputy, craft):
    truth = Propagator([Orbit(7e6, 0.3).eci, deputy], [craft, craft], KEPLER)
    with pytest.raises(FlightEnded) as ended:
        truth.advance(5000)
    assert ended.value.body == 1


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda truth: truth.advance(0), "until_s"),
        (lambda truth: truth.advance(math.nan), "until_s"),
        (lambda truth: truth.advance(1e12), "until_s"),
        (lambda truth: truth.advance(3e9), "until_s"),
        (lambda truth: truth.advance(1, np.ones((3, 3))), "thrust_rtn_n"),
        (lambda truth: truth.advance(1, np.full((2, 3), np.nan)), "thrust_rtn_n"),
        (lambda truth: truth.advance(1, None, np.full((2, 3), np.inf)), "disturbance_rtn_n"),
        (lambda truth: truth.kick(np.full((2, 3), np.nan)), "delta_v_rtn_m_s"),
    ],
)
def test_bad_calls_are_refused(chief, craft, call, field):
    with pytest.raises(InputError, match=field):
        call(pair(chief, craft))


def test_a_long_arc_reports_progress_and_does_not_depend_on_how_it_is_cut_up():
    def fly(count):
        truth, reports = (
            Propagator([Orbit(7e6, 0.01, 50).eci] * count, [Spacecraft(20)] * count),
            [],
        )
        with watching(lambda _, done, total: reports.append((done, total))):
            return truth.advance(20_000), reports

    (whole, none), (cut, reports) = fly(1), fly(1000)
    assert (none, reports[-1]) == ([], (20_000, 20_000))
    assert len(reports) > 2
    assert np.array_equal(whole.states_eci[:, 0], cut.states_eci[:, -1])


def test_an_arc_too_long_to_hold_is_refused_at_its_start():
    truth, reports = Propagator([Orbit(7e6, 0, 50).eci] * 5000, [Spacecraft(20)] * 5000), []
    with watching(lambda *report: reports.append(report)), pytest.raises(InputError, match="limit"):
        truth.advance(1e6)
    assert len(reports) == 1
