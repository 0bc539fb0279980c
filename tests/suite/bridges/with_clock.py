"""Runs a script on a clock that a test moves.

Usage: with_clock.py CLOCK_FILE SCRIPT [ARGUMENT...]
CLOCK_FILE holds the time in seconds since 1970.
"""

import runpy
import sys
import time
from pathlib import Path

clock = Path(sys.argv[1])
time.time = lambda: float(clock.read_text())
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
