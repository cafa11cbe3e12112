"""The Python reference: each package's public names, for the site to fill from their docstrings."""

import importlib

from manual import DOCS

_HEAD = """# Python reference

These are the public names. The site shows each one's signature and docstring, as `help(name)` does.
"""
_PACKAGES = (
    "guidance", "dynamics", "dynamics.models", "dynamics.truth", "assignment", "guidance.report",
    "guidance.attitude", "guidance.coupled", "guidance.tethers",
)  # fmt: skip


def page() -> str:
    parts = [_HEAD]
    for package in _PACKAGES:
        names = ", ".join(sorted(importlib.import_module(package).__all__))
        parts.append(f"## `{package}`\n\n::: {package}\n    options:\n      members: [{names}]\n")
    return "\n".join(parts)


def write() -> None:
    (DOCS / "reference.md").write_text(page(), encoding="utf-8")
