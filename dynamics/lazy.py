"""Imports a package's public names when they are first used, since some take a second."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path


def names_from_stub(
    package: str,
) -> tuple[list[str], Callable[[str], object], Callable[[], list[str]]]:
    """Return `__all__`, `__getattr__` and `__dir__` for the names in a package's `__init__.pyi`.

    Each has one line there, `from module import name as name`, which type checkers read too.
    """
    namespace = vars(sys.modules[package])
    stub = Path(namespace["__file__"]).with_name("__init__.pyi")
    homes = {
        alias.name: line.module
        for line in ast.parse(stub.read_bytes()).body
        if isinstance(line, ast.ImportFrom) and line.module
        for alias in line.names
    }

    def find(name: str) -> object:
        if name in homes:
            namespace[name] = getattr(import_module(homes[name]), name)
        elif name.isidentifier() and not name.startswith("_"):
            # A submodule is an attribute too, with the public names' modules that lie under it.
            inner = f"{package}.{name}"
            if (stub.parent / name).is_dir() or (stub.parent / f"{name}.py").is_file():
                for module in (inner, *(h for h in homes.values() if h.startswith(f"{inner}."))):
                    import_module(module)
        if name not in namespace:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return namespace[name]

    return sorted(homes), find, lambda: sorted({*namespace, *homes})
