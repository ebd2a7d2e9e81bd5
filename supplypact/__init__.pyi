from .agents.conducts import Conduct, Situation
from .agents.learners import Learner
from .agents.operating_firm import OperatingFirm
from .agents.outsiders import Question
from .agents.tactics import NamedTactic, Table, Tactic
from .chain.allocation import Allocation
from .chain.costs import CostRates
from .chain.filters import Filter
from .chain.forecasters import Forecaster, LinearForecaster
from .contracts.contract import Brief, Contract
from .errors import InputError, LimitError, SupplypactWarning
from .experiments.learning import environment, learn
from .experiments.reproductions import bullwhip_tradeoff, least_bullwhip, reproduce
from .experiments.sweeps import export, load_sweep, sweep
from .experiments.tournaments import tournament
from .games.custom.priced import PricedGame
from .games.custom.seasonal import SeasonGame
from .games.game import Game, Interval
from .games.solvers.equilibria import equilibria
from .games.solvers.finite import write_nfg
from .games.solvers.matrices import payoff_matrices
from .games.solvers.mixed import mixed_equilibrium, quantal_response
from .games.solvers.replies import best_reply, is_nash
from .games.solvers.stackelberg import stackelberg
from .games.transfers import Transfers
from .history.record import History
from .models.link_formation import LinkFormation
from .models.protocols.alternating_offers import Bargaining
from .models.protocols.protocol import Negotiation
from .models.supply_chain import SupplyChain
from .remote.keys import identity
from .remote.talks import talk
from .scenarios.files import load_scenario
from .scenarios.firm import Firm
from .scenarios.scenario import Scenario
from .scenarios.starters import new
from .studies.commands import audit, compare_protocols, evaluate, fit, form, game, play, run, share, simulate, solve
from .studies.own_design import design
from .studies.products.run_each import run_each
from .studies.settlement import settle
from .studies.study import Study

__version__: str
__all__ = [
    "Allocation",
    "Bargaining",
    "Brief",
    "Conduct",
    "Contract",
    "CostRates",
    "Filter",
    "Firm",
    "Forecaster",
    "Game",
    "History",
    "InputError",
    "Interval",
    "Learner",
    "LimitError",
    "LinearForecaster",
    "LinkFormation",
    "NamedTactic",
    "Negotiation",
    "OperatingFirm",
    "PricedGame",
    "Question",
    "Scenario",
    "SeasonGame",
    "Situation",
    "Study",
    "SupplyChain",
    "SupplypactWarning",
    "Table",
    "Tactic",
    "Transfers",
    "audit",
    "best_reply",
    "bullwhip_tradeoff",
    "compare_protocols",
    "design",
    "environment",
    "equilibria",
    "evaluate",
    "export",
    "fit",
    "form",
    "game",
    "identity",
    "is_nash",
    "learn",
    "least_bullwhip",
    "load_scenario",
    "load_sweep",
    "mixed_equilibrium",
    "new",
    "payoff_matrices",
    "play",
    "quantal_response",
    "reproduce",
    "run",
    "run_each",
    "settle",
    "share",
    "simulate",
    "solve",
    "stackelberg",
    "sweep",
    "talk",
    "tournament",
    "write_nfg",
]
