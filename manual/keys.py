"""The page of scenario keys. A key is a Python argument, so its docstring describes it."""

import inspect
from collections.abc import Callable, Collection

from griffe import Docstring, DocstringSectionKind

from dynamics import Environment, Orbit, Spacecraft
from dynamics.formations import SHAPES
from guidance import Dispersion, Noise, Obstacle, Reconfiguration
from guidance.constraints.registry import CONSTRAINTS
from guidance.control import CONTROLLERS
from guidance.io.scenario_file import FROM_OTHER_TABLES, PYTHON_ONLY
from guidance.planners import PLANNERS
from manual import DOCS

_HEAD = """# Scenario keys

Each key is also an argument of the Python class or function that is named with its table.
[Scenarios](scenarios.md) has the layout of a file, and the few keys that are not arguments.
`python -m manual keys` writes this page from the signatures and docstrings.
"""
_SHARED = ("from_s", "to_s", "deputies", "frame")


def meanings(maker: Callable) -> dict[str, str]:
    """Return the `Args` of a docstring, and of those of a class's bases."""
    found = {}
    for each in reversed(getattr(maker, "__mro__", [maker])):
        for section in Docstring(each.__doc__ or "").parse("google", warnings=False):
            if section.kind is DocstringSectionKind.parameters:
                found |= {arg.name: " ".join(arg.description.split()) for arg in section.value}
    return found


def _default(parameter: inspect.Parameter) -> str:
    value = parameter.default
    if value is parameter.empty:
        return "required"
    if value is None or value == ():
        return ""
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, tuple):
        return f"`{list(value)}`"
    return f'`"{value}"`' if isinstance(value, str) else f"{value:g}"


def _table(title: str, maker: Callable, skipped: Collection[str] = ()) -> str:
    described, rows = meanings(maker), []
    for key, parameter in inspect.signature(maker).parameters.items():
        if key not in skipped:
            if key not in described:
                raise ValueError(f"describe {key} under Args in the docstring of {maker.__name__}")
            meaning = described[key].replace("|", r"\|")
            rows.append(f"| `{key}` | {_default(parameter)} | {meaning} |\n")
    head = f"{title}\n\n| Key | Default | Meaning |\n| --- | --- | --- |\n"
    return head + "".join(rows) if rows else ""


def _shapes() -> str:
    rows = []
    for name, maker in SHAPES.items():
        keys = (
            f"`{key}`" + ("" if _default(each) in ("", "required") else f" ({_default(each)})")
            for key, each in inspect.signature(maker).parameters.items()
        )
        summary = inspect.getdoc(maker).partition("\n")[0].removeprefix("Return ")
        rows.append(f"| `{name}` | {', '.join(keys)} | {summary[0].upper()}{summary[1:]} |\n")
    title = "## `[initial]` and `[target]`: shapes\n\nDefaults are in brackets."
    return f"{title}\n\n| `shape` | Keys | Places |\n| --- | --- | --- |\n" + "".join(rows)


def page() -> str:
    not_options = ("problem", "model", "solver", *PYTHON_ONLY)
    hold = CONSTRAINTS["hold"]
    parts = [
        _HEAD,
        _table("## `[chief]`: `Orbit`", Orbit),
        _table("## `[spacecraft]`: `Spacecraft`", Spacecraft),
        _shapes(),
        _table("## `[guidance]`: `Reconfiguration`", Reconfiguration, FROM_OTHER_TABLES),
        *(
            _table(f'### With `method = "{name}"`', maker, not_options)
            for name, maker in {**PLANNERS, **CONTROLLERS}.items()
        ),
        _table("## `[truth]`: `Environment`", Environment, ["epoch"]),
        _table("## `[truth]`: `Noise`", Noise),
        _table("## `[dispersion]`: `Dispersion`", Dispersion),
        _table("## `[[obstacles]]`: `Obstacle`", Obstacle),
        _table(
            "## `[[constraints]]`\n\nEach entry has a `type`, and these keys where they apply.",
            hold,
            set(inspect.signature(hold).parameters) - set(_SHARED),
        ),
        *(
            _table(f'### `type = "{name}"`: `{maker.__name__}`', maker, _SHARED)
            for name, maker in CONSTRAINTS.items()
        ),
    ]
    return "\n".join(filter(None, parts))


def write() -> None:
    (DOCS / "keys.md").write_text(page(), encoding="utf-8")
