import subprocess
import sys
from pathlib import Path

import pytest
import typer

from dynamics.models import DEEP_SPACE_MODELS, MODELS
from guidance.cli import app
from guidance.control import CONTROLLERS
from guidance.convex.backends import SOLVERS
from guidance.planners import PLANNERS
from guidance.simulation.dispersion.campaign import DEFAULT_SAMPLES

SCRIPT = """
import sys, _formguide
try:
    _formguide.main()
finally:
    print(*sys.modules, file=sys.stderr)
"""


def imported_by(*arguments):
    command, root = [sys.executable, "-c", SCRIPT, *arguments], Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True)
    return set(done.stderr.split())


@pytest.mark.parametrize("command", [[], ["timing"]])
def test_help_imports_no_numerics(command):
    assert "numpy" not in imported_by(*command, "--help")


def test_the_help_names_what_the_library_offers():
    """They are written out in guidance/cli, which must not import the library to show them."""
    options = {
        each.name: each for each in typer.main.get_command(app).commands["dispersion"].params
    }
    offered = {
        "method": [*PLANNERS, *CONTROLLERS],
        "solver": SOLVERS,
        "model": [*MODELS, *DEEP_SPACE_MODELS],
    }
    for option, names in offered.items():
        assert set(options[option].help.split(": ")[1].rstrip(".").split(", ")) == set(names)
    assert options["samples"].default == DEFAULT_SAMPLES


def test_an_exit_handler_from_before_the_command_runs():
    script = "import atexit, _formguide; atexit.register(print, 'saved'); _formguide.main()"
    command = [sys.executable, "-c", script, "--help"]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True)
    assert printed.endswith("saved\n")
