"""No module imports itself by way of others, not even for types or inside a function."""

import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest


def test_there_is_no_import_cycle():
    graph = grimp.build_graph("assignment", "dynamics", "guidance", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def _run(script):
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[1])


@pytest.mark.slow
def test_a_name_is_imported_when_it_is_first_used():
    _run("""
import pickle, sys
import dynamics, guidance
assert "numpy" not in sys.modules and "plan" in dir(guidance)
assert not hasattr(guidance, "plam")
assert guidance.records.figures.Status is guidance.Status
from dynamics import *
from guidance import *
assert pickle.loads(pickle.dumps(plan)) is guidance.planners.plan
assert pickle.loads(pickle.dumps(Orbit(a_m=7e6))).a_m == 7e6
""")
