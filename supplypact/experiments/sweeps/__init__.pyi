from .running import SweepResult, sweep
from .table import export, load_sweep

__all__ = ["SweepResult", "export", "load_sweep", "sweep"]
