from .agents.operator import OperatingFirm
from .agents.tactics import NamedTactic, Table, Tactic
from .chain.costs import CostRates
from .chain.filters import Filter
from .chain.forecasters import Forecaster, LinearForecaster
from .contracts.contract import Brief, Contract
from .errors import InputError, LimitError, SupplypactWarning
from .experiments.commands import audit, compare_protocols, evaluate, fit, game, run, share, simulate, solve
from .experiments.files import load_scenario
from .experiments.scenario import Firm, Scenario
from .experiments.study import Study
from .games.chain_game import Transfers
from .games.equilibria import equilibria
from .games.game import Game, Interval
from .games.matrices import payoff_matrices
from .games.replies import best_reply, is_nash
from .games.stackelberg import stackelberg
from .history.record import History
from .models.bargaining import Bargaining

__version__: str
__all__ = [
    "Bargaining",
    "Brief",
    "Contract",
    "CostRates",
    "Filter",
    "Firm",
    "Forecaster",
    "Game",
    "History",
    "InputError",
    "Interval",
    "LimitError",
    "LinearForecaster",
    "NamedTactic",
    "OperatingFirm",
    "Scenario",
    "Study",
    "SupplypactWarning",
    "Table",
    "Tactic",
    "Transfers",
    "audit",
    "best_reply",
    "compare_protocols",
    "equilibria",
    "evaluate",
    "fit",
    "game",
    "is_nash",
    "load_scenario",
    "payoff_matrices",
    "run",
    "share",
    "simulate",
    "solve",
    "stackelberg",
]
