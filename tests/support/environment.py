"""What a test needs of the system that it runs on."""

import os
import sys

import pytest

COMMAND = [sys.executable, "-m", "geoauto"]


def unavailable(reason):
    """Skip for want of a program or of the shared data, except in CI, which must have them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
