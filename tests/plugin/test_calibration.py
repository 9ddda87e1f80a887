"""A small version of the benchmark that checks the error bars against the truth."""

import subprocess
import sys

from tests.plugin.cases import ROOT


def test_error_bars_cover_the_truth():
    command = [sys.executable, ROOT / "benchmarks/calibration.py", "--seeds", "40"]
    run = subprocess.run([*command, "--cases", "localised"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "| localised |" in run.stdout
