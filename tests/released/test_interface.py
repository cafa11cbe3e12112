"""A program written against a release keeps working: names may be added, and none taken away.

Each JSON file here is what one released commit offered. To record a new release, run this file
as a script from that commit's checkout, and keep its output under the commit's name.
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import tempfile
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from guidance.cli import app
from guidance.control import CONTROLLERS
from guidance.planners import PLANNERS

PACKAGES = ("assignment", "dynamics", "guidance")
# Users get these back from public functions, so they are as public as those.
RETURNED = {
    "guidance.results": ["Approach", "Iteration", "PassiveSafety", "SolverEffort", "Track"],
    "guidance.control.protocol": ["ControlRecord"],
    "guidance.control.supervised": ["StepTiming"],
    "guidance.simulation.timing.result": ["TimingRun"],
    "dynamics.models.discretization": ["Grid", "Response"],
    "dynamics.spacecraft": ["Fleet"],
}
# A user's constraint is handed these, or makes them. Only these members are promised.
PARTLY_PUBLIC = {
    "Cuts": ["half_spaces"],
    "Iterate": ["at", "times_s"],
    "Rows": ["cuts"],
}
COMMANDS = [
    ["run", "passive-approach"],
    ["run", "elliptic-resize"],
    ["run", "drift-correction"],
    ["run", "unreachable"],
    ["timing", "head-on"],
    ["dispersion", "head-on", "--samples", "2", "--workers", "1"],
]
PLAIN = (bool, int, float, str, tuple, type(None))


def parameters(function):
    """Return each parameter's kind, and its default: None if required, "..." if not plain."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, PLAIN) else "..."

    try:
        found = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    return {name: [each.kind.name, default(each.default)] for name, each in found.items()}


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def exported():
    """Yield each public name's module and name."""
    for package in PACKAGES:
        found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        for module in [package, *(each.name for each in found if each.ispkg)]:
            for name in getattr(importlib.import_module(module), "__all__", ()):
                yield module, name
    for module, names in RETURNED.items():
        yield from ((module, name) for name in names)


def python_interface():
    offered = {}
    for module, name in exported():
        value = getattr(importlib.import_module(module), name)
        offered[f"{module}:{name}"] = {} if name in PARTLY_PUBLIC else parameters(value)
        for member in PARTLY_PUBLIC.get(name, members(value) if isinstance(value, type) else ()):
            attribute = getattr(value, member, None)
            is_method = inspect.isfunction(attribute) or inspect.ismethod(attribute)
            offered[f"{module}:{name}.{member}"] = parameters(attribute) if is_method else {}
    for method, factory in {**PLANNERS, **CONTROLLERS}.items():
        options = parameters(factory).items()
        offered[f"method {method}"] = {n: p for n, p in options if p[0] == "KEYWORD_ONLY"}
    return offered


def flags():
    root = typer.main.get_command(app)
    commands = {"": root, **root.commands}
    return sorted(
        f"{name} {flag}".strip()
        for name, command in commands.items()
        for parameter in command.params
        for flag in [*parameter.opts, *parameter.secondary_opts]
        if flag.startswith("-")
    )


def keys(document, path):
    if isinstance(document, dict):
        return {path}.union(*(keys(value, f"{path}.{key}") for key, value in document.items()))
    if isinstance(document, list):
        return {path}.union(*(keys(value, path) for value in document[:3]))
    return {path}


def written_keys():
    found = set()
    with tempfile.TemporaryDirectory() as folder:
        for number, arguments in enumerate(COMMANDS):
            path = Path(folder) / f"{number}.json"
            CliRunner().invoke(app, [*arguments, "--json", str(path)])
            found |= keys(json.loads(path.read_text()), arguments[0])
    return sorted(found)


def breaks(released, now):
    """Return what stops a call that was valid under the released parameters."""

    def positional(found):
        return [name for name, (kind, _) in found.items() if kind.startswith("POSITIONAL")]

    faults = [f"{name} is gone" for name in released if name not in now]
    faults += [
        f"{name} has another default"
        for name, (_, default) in released.items()
        if name in now and default is not None and now[name][1] != default
    ]
    faults += [
        f"{name} is new and required"
        for name, (kind, default) in now.items()
        if name not in released and default is None and not kind.startswith("VAR")
    ]
    if positional(now)[: len(positional(released))] != positional(released):
        faults.append("the positional parameters have moved")
    return faults


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def test_names_members_and_parameters_are_kept(release):
    now = python_interface()
    assert sorted(set(release["python"]) - set(now)) == []
    faults = {name: breaks(old, now[name]) for name, old in release["python"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_flags_are_kept(release):
    assert sorted(set(release["flags"]) - set(flags())) == []


@pytest.mark.slow
def test_keys_of_written_files_are_kept(release):
    assert sorted(set(release["keys"]) - set(written_keys())) == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda a: 0,
        lambda a, b=2: 0,
        lambda b=1, a=0: 0,
        lambda a, b=1, *, c: 0,
        lambda a, *, b=1: 0,
    ],
)
def test_a_break_is_noticed(changed):
    released = parameters(lambda a, b=1: 0)
    assert breaks(released, parameters(changed))
    assert not breaks(released, parameters(lambda a, b=1, c=2: 0))


if __name__ == "__main__":
    rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in python_interface().items())
    lists = f'"flags": {json.dumps(flags())},\n"keys": {json.dumps(written_keys())}'
    print(f'{{{lists},\n"python": {{\n{rows}\n}}}}')
