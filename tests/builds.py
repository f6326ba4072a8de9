"""Tests run again on kernels compiled another way. Numba fixes its options on import, so that takes a process."""

import re
import subprocess
import sys
import tempfile

from tests.pools import ROOT, environment

CHECKED = {"BOUNDSCHECK": "1", "OPT": "0"}
"""Numba inserts the checks before it optimises, and optimising is much of the time that it takes to compile."""


def assert_pass(files, chosen, **options):
    """`chosen` is pytest's `-k`, and the options are Numba's."""
    variables = environment(**{f"NUMBA_{name}": str(value) for name, value in options.items()})
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pytest", "-vx", "-p", "no:cacheprovider", "--basetemp", folder, "-k", chosen]
        run = subprocess.run([*command, *files], cwd=ROOT / "tests", env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[:3000]
    for part in re.findall(r"(?<!not )\b[\w-]{4,}", chosen):  # a test that was renamed must not drop out unseen
        assert part in run.stdout, part
    assert " skipped" not in run.stdout or sys.platform == "win32"
