"""The planning models' errors and the formations' drift, both measured in the truth."""

from collections.abc import Iterator
from itertools import product

from benchmarks.drift import CONFIGURATIONS, drift_m_per_orbit
from benchmarks.models import ECCENTRICITIES, NAMES, ORBITS, TRUTHS, errors_m
from benchmarks.tables.rows import Computed
from dynamics.formations.velocities import CONDITIONS

_J2, _ALL_FORCES = TRUTHS
_SEPARATION_M = 1000


def model_errors() -> Iterator[Computed]:
    for e, orbits in product(ECCENTRICITIES, ORBITS):
        full, j2 = (
            dict(zip(NAMES, errors_m(e, _SEPARATION_M, orbits, truth), strict=True))
            for truth in (_ALL_FORCES, _J2)
        )
        beside = {f"`{name}`": full[name] for name in NAMES if name != "hcw"}
        beside |= {f"`{name}`, J2 alone": j2[name] for name in ("roe", "j2")}
        yield Computed("", f"{e}, {orbits}: `hcw`", full["hcw"], beside)


def drifts() -> Iterator[Computed]:
    for name, shape in CONFIGURATIONS.items():
        found = {f"`{each}`": drift_m_per_orbit(shape(velocities=each), _J2) for each in CONDITIONS}
        matched = shape(velocities="j2-energy")
        found["`j2-energy`, all forces"] = drift_m_per_orbit(matched, _ALL_FORCES)
        yield Computed("", f"{name}: `hcw`", found.pop("`hcw`"), found)
