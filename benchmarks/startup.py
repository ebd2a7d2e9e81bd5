"""The bundled run, warm, beside the time to import what it cannot do without."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from harness import finish, seconds, target


def wall(*command):
    return seconds(partial(subprocess.run, command, check=True, capture_output=True), 5, time.perf_counter)


supplypact = Path(sys.executable).with_name("supplypact")
imports = wall(sys.executable, "-c", "import mesa; from statsmodels.tsa.arima.model import ARIMA")
run = wall(supplypact, "run")
print(f"imports {imports:.2f} s, run {run:.2f} s, --help {wall(supplypact, '--help'):.2f} s")
target("run over imports", run / imports, at_most=3)
finish()
