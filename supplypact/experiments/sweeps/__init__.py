"""One command over many variants of a scenario, kept in SQLite so that it can stop and resume."""

from supplypact.experiments.sweeps.running import SweepResult, sweep
from supplypact.experiments.sweeps.table import export, load_sweep

__all__ = ["SweepResult", "export", "load_sweep", "sweep"]
