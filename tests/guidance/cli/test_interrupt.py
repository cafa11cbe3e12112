import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# Each stands in for the flight, says that it has begun, and would never end by itself.
SCRIPT = """
import ctypes, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C

def begun():
    print("begun", flush=True)

def in_python():
    begun()
    time.sleep(600)

def holding_the_interpreter_lock():
    begun()
    sum(range(10**15))

def swallowing_it():
    while True:
        try:
            in_python()
        except KeyboardInterrupt:
            pass

def with_a_busy_thread():
    threading.Thread(target=time.sleep, args=[600]).start()
    in_python()

def under_the_handler_of_ecos():
    import _ecos
    ctypes.CDLL(_ecos.__file__).init_ctrlc()
    time.sleep(1)
    in_python()

class Importing:
    def find_spec(self, name, *_):
        if name == "numpy":
            in_python()

if sys.argv[1] == "importing":
    sys.meta_path.insert(0, Importing())
else:
    from guidance import Scenario
    work = globals()[sys.argv[1]]
    Scenario.run = lambda *_, **__: work()
sys.argv[1:] = ["run", "head-on"]
import _formguide
_formguide.main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "state",
    [
        "importing",
        "in_python",
        "holding_the_interpreter_lock",
        "swallowing_it",
        "with_a_busy_thread",
        "under_the_handler_of_ecos",
    ],
)
def test_ctrl_c_ends_the_command_with_130_and_no_traceback(state):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", SCRIPT, state], cwd=root, **pipes) as command:
        try:
            assert command.stdout.readline() == "begun\n"
            command.send_signal(signal.SIGINT)
            errors = command.communicate(timeout=30)[1]
        finally:
            command.kill()
    assert command.returncode == 130
    assert "Traceback" not in errors
