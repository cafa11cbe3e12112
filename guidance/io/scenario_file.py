"""Reads a scenario file. docs/scenarios.md describes the format."""

import os
import tomllib
import warnings
from dataclasses import asdict
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

from dynamics.environment import DEFAULT_EPOCH, Environment
from dynamics.errors import InputError, InputWarning, check_choice
from dynamics.spacecraft import Spacecraft
from guidance.control import CONTROLLERS
from guidance.io.bundled import find_scenario
from guidance.io.files import read_text
from guidance.io.scenario_bodies import read_chief, read_formation, read_spacecraft
from guidance.io.tables import (
    Table,
    as_table,
    build,
    check_keys,
    check_types,
    parameters,
    split,
    within,
)
from guidance.methods import option_names
from guidance.obstacles import Obstacle
from guidance.planners import PLANNERS
from guidance.problem import Reconfiguration
from guidance.simulation.noise import Noise
from guidance.simulation.scenario import Scenario

FORMAT = 1
_TOP_KEYS = (
    "format", "epoch", "chief", "spacecraft", "initial", "target", "obstacles", "guidance", "truth",
)  # fmt: skip
_FROM_OTHER_TABLES = (
    "chief", "spacecraft", "initial", "target", "obstacles", "environment", "chief_spacecraft",
    "virtual_chief",
)  # fmt: skip
_PYTHON_ONLY = ("executor", "extend")


def load_scenario(
    source: str | os.PathLike[str],
    *,
    method: str | None = None,
    model: str | None = None,
    solver: str | None = None,
) -> Scenario:
    """Read a scenario file, or a bundled example by name. The keywords override `[guidance]`.

    >>> load_scenario("helix-to-pendulum").problem.deputy_count
    6
    """
    path = find_scenario(source)
    document = _document(path)
    settings = as_table("guidance", document.get("guidance"))
    with within("guidance"):
        method, options = _method_and_options(settings, method)
    chosen = split(settings, ("model", "solver"))
    truth = as_table("truth", document.get("truth", {}))
    epoch = _epoch(document.get("epoch", DEFAULT_EPOCH))
    with within("truth"):
        check_keys(truth, [*parameters(Environment), *parameters(Noise)])
        noise = build(Noise, split(truth, parameters(Noise)))
        environment = build(Environment, truth, epoch=epoch)
    bodies = _bodies(document, path.parent)
    try:
        problem = build(Reconfiguration, settings, environment=environment, **bodies)
    except InputError as error:
        table = "" if error.field.startswith(_FROM_OTHER_TABLES) else "guidance."
        raise InputError(table + error.field, error.value, error.remedy) from None
    return Scenario(
        problem,
        method,
        model=model or chosen.get("model"),
        solver=solver or chosen.get("solver"),
        options=options,
        noise=noise,
    )


def _document(path: Path) -> Table:
    try:
        document = tomllib.loads(read_text(path, "scenario"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError("scenario", str(path), f"mend this TOML error: {error}") from None
    version = document.get("format")
    if type(version) is not int or version != FORMAT:
        remedy = f"start the file with format = {FORMAT}; a higher number needs a newer release"
        raise InputError("format", version, remedy)
    check_keys(document, _TOP_KEYS)
    return document


def _epoch(value: object) -> datetime:
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, date):
        raise InputError("epoch", value, "give a UTC time such as 2024-03-20T12:00:00Z")
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _method_and_options(settings: Table, override: str | None) -> tuple[str, Table]:
    """Take the method and every method's own keys out of `settings`."""
    methods = {**PLANNERS, **CONTROLLERS}
    own = {name: set(option_names(each)) - set(_PYTHON_ONLY) for name, each in methods.items()}
    shared = [key for key in parameters(Reconfiguration) if key not in _FROM_OTHER_TABLES]
    special = set[str]().union(*own.values())
    check_keys(settings, ["method", "model", "solver", *shared, *sorted(special)])
    written = settings.pop("method", "centralized")
    method = check_choice("method", override or written, methods)
    options = split(settings, own[method])
    check_types(methods[method], options)
    foreign = split(settings, special - set(shared))
    if method != written and "objective" in own.get(str(written), ()):
        settings.pop("objective", None)
    if foreign and method == written:
        message = f"guidance: {method!r} does not use {', '.join(foreign)}"
        warnings.warn(message, InputWarning, stacklevel=3)
    return method, options


def _bodies(document: Table, folder: Path) -> dict[str, Any]:
    """Return the arguments of the problem that come from the tables about bodies."""
    chief, craft, initial = (
        as_table(n, document.get(n)) for n in ("chief", "spacecraft", "initial")
    )
    with within("chief"):
        orbit, physical, virtual = read_chief(chief)
    with within("initial"):
        start = read_formation(initial, folder)
    target = None
    if "target" in document:
        table = as_table("target", document["target"])
        with within("target"):
            target = read_formation(table, folder)
    with within("spacecraft"):
        deputies = read_spacecraft(craft, len(start))
    with within("chief"):
        # The chief does not thrust, so the first deputy's tank need not fit in it.
        inherited = asdict(deputies[0]) | {"propellant_kg": None, "min_thrust_n": 0.0}
        chief_craft = build(Spacecraft, inherited | physical) if physical else None
    listed, obstacles = document.get("obstacles", []), []
    if not isinstance(listed, list):
        raise InputError("obstacles", None, "write each under its own [[obstacles]] line")
    for row, entry in enumerate(listed):
        table = as_table("obstacles", entry)
        with within(f"obstacles[{row}]"):
            obstacles.append(build(Obstacle, table))
    return {
        "chief": orbit,
        "spacecraft": deputies,
        "initial": start,
        "target": target,
        "obstacles": obstacles,
        "chief_spacecraft": chief_craft,
        "virtual_chief": virtual,
    }
