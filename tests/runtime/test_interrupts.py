"""Ctrl-C and SIGTERM, wherever they land."""

import signal
import subprocess
import sys

import pytest

import geoauto
from geoauto._model import kernels
from tests.support.builders import landscape
from tests.support.environment import posix_only

# The fit is replaced by work that gets the signal, and then treats the KeyboardInterrupt as some library would.
PROGRAM = """
import signal, sys, time
import geoauto
from geoauto._cli.main import main

def work(*arguments, **options):
    try:
        signal.raise_signal(int(sys.argv[1]))
    except KeyboardInterrupt as error:
        {}

signal.signal(signal.SIGINT, signal.default_int_handler)
geoauto.neighbors = work
main(["neighbors", "data"])
"""


@posix_only
@pytest.mark.parametrize(
    ("number", "treatment"),
    [
        (signal.SIGINT, "raise SystemError"),
        (signal.SIGTERM, "raise geoauto.GeoautoError('damaged')"),
        (signal.SIGINT, "pass\n    time.sleep(60)"),
    ],
)
def test_a_signal_ends_the_command_cleanly_whatever_a_library_makes_of_it(number, treatment):
    command = [sys.executable, "-c", PROGRAM.format(treatment), str(int(number))]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stderr) == (130, "Error: Interrupted. Nothing was half written.\n")


def test_ctrl_c_as_a_kernel_returns_is_a_keyboard_interrupt_in_python(monkeypatch):
    def boxing_fails(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    data = landscape()
    monkeypatch.setattr(kernels, "pseudolikelihood", boxing_fails)
    with pytest.raises(KeyboardInterrupt):
        geoauto.fit("z ~ a", data)
