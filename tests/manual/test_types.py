"""What a type checker and an editor see of the public functions."""

import subprocess
import sys

from manual.examples import ROOT


def test_mypy_passes_a_users_script_and_catches_its_mistakes():
    """It runs from the root, to share the cache of `make lint`."""
    command = [sys.executable, "-m", "mypy", "tests/manual/typed_script.py"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
