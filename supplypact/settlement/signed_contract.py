"""The file ``contract.json``: all that settling a deal needs, as plain data with a format version."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.spec import Spec, SpecError
from supplypact.chain.stage import Stage
from supplypact.engines.operation import Operation, Settings
from supplypact.errors import InputError
from supplypact.games.one_season import ORDER_MEASURES
from supplypact.games.transfers import Transfers
from supplypact.models.history_run import WarmUp
from supplypact.output import note_input
from supplypact.settlement.checksum import Checksummed, checksum_of
from supplypact.settlement.private_contract import PrivateContract
from supplypact.settlement.stored_payments import Formula, Rates, as_array, read_transfers
from supplypact.settlement.stored_rules import FirmRules, Stream, chain_of
from supplypact.settlement.trade_contract import TradeContract

FORMAT, VERSION = "supplypact-contract", 2


class Regime(Spec):
    """What each firm receives, and how it orders: by ``rules``, or in one season a ``quantity``."""

    payments: dict[str, Formula]
    rules: dict[str, FirmRules] = Field(default_factory=dict)
    quantity: float | None = None


class StoredContract(Checksummed):
    """A contract that binds firms to ordering rules. A single product is an assortment of one, with no name."""

    @property
    @abstractmethod
    def by_product(self) -> Mapping[str, "SignedContract"]: ...

    @property
    def lump_sums(self) -> Mapping[str, tuple[float, float]]:
        """Each firm's fixed sum and adoption cost per period that are in no product's own contract."""
        return dict.fromkeys(self.first.names, (0.0, 0.0))

    @property
    def product_names(self) -> tuple[str, ...]:
        return tuple(filter(None, self.by_product))

    @property
    def first(self) -> "SignedContract":
        """The first product's contract, which stands for what the products have in common."""
        return next(iter(self.by_product.values()))


class SignedContract(StoredContract):
    """One product's contract. ``firms`` run from the customers upward, and ``costs`` are each one's own prices.

    The rules start ``lead_in`` periods before the streams' histories, and the contract after them: ``follows`` is
    their last period. Where periods other than weeks are dated by a day, ``day_steps`` are the days from each to
    the next, in a cycle. ``hazards`` has the lead times and breakdowns drawn for the warm-up and for some
    periods more, which then repeat. An order may miss its rule by the ``tolerance``.
    """

    kind: str
    currency: str | None = None
    period: str = "period"
    follows: str | None = None
    day_steps: tuple[Annotated[int, Field(ge=1, le=1000)], ...] = ()
    signers: tuple[str, ...]
    firms: tuple[Stage, ...] = Field(min_length=1)
    measures: tuple[str, ...]
    costs: dict[str, Rates]
    adoption_costs: dict[str, float]
    agreed: Regime
    status_quo: Regime
    shortage: Literal["backlog", "expedite", "lost"] = "backlog"
    returns: bool = False
    follow_errors: bool = False
    lead_in: int = Field(default=0, ge=0, le=10_000)
    tolerance: float | None = Field(default=None, ge=0)
    streams: tuple[Stream, ...] = Field(min_length=1)
    hazards: tuple[tuple[float, ...], ...] = ()

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        chain, regimes = self.chain(), (self.agreed, self.status_quo)
        tables: list[Mapping[str, Any]] = [self.costs, self.adoption_costs, *(each.payments for each in regimes)]
        tables += [each.rules for each in regimes if not self.one_season]
        formulas = [formula for each in regimes for formula in each.payments.values()]
        rates = [*self.costs.values(), *(each for one in formulas for each in (one.rates, one.status_quo_rates))]
        named = {*self.signers, *(name for each in rates for name in each)}
        if any(set(table) != set(self.names) for table in tables) or named - set(self.names):
            raise SpecError("its parts name different firms")
        frozen = ((name, rule.frozen_periods) for each in regimes for name, rule in each.rules.items())
        if any(len(periods) not in (0, len(chain.inbound[name])) for name, periods in frozen):
            raise SpecError("its frozen periods are not one for each link")
        if chain.names != self.names or set(chain.markets) != {n for each in self.streams for n in each.retailers}:
            raise SpecError("its firms and its streams of demand do not make a chain")
        known = ORDER_MEASURES if self.one_season else chain.measure_names[: len(self.measures)]
        priced = {measure for each in rates for by_measure in each.values() for measure in by_measure}
        if self.measures != known or priced - set(known):
            raise SpecError("it has rates on unknown measures")
        if self.one_season != (self.status_quo.quantity is not None):
            raise SpecError("only one of its regimes has a quantity")
        if len({len(stream.history) for stream in self.streams}) > 1 or (self.lead_in and not self.streams[0].history):
            raise SpecError("its histories are cut short")
        drawn = len(self.hazards) == len(chain.hazards) and all(len(row) > self.start for row in self.hazards)
        if not (drawn or self.one_season):
            raise SpecError("its lead times and breakdowns are cut short")
        return self

    @property
    def by_product(self) -> Mapping[str, "SignedContract"]:
        return {"": self}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(stage.name for stage in self.firms)

    @property
    def one_season(self) -> bool:
        return self.agreed.quantity is not None

    @property
    def past_periods(self) -> int:
        return len(self.streams[0].history)

    @property
    def start(self) -> int:
        """How many periods the rules run before the contract's first."""
        return self.lead_in + len(self.streams[0].history)

    @property
    def warm_up(self) -> WarmUp:
        past, fits = np.array([each.history for each in self.streams]), [each.fit for each in self.streams]
        settings = Settings(shortage=self.shortage, returns=self.returns)
        return WarmUp(past, self.lead_in, fits, self.follow_errors, settings, [each.closed for each in self.streams])

    @property
    def has_calendar(self) -> bool:
        """Whether orders follow seasonality, a trend or the recent errors, beyond each firm's linear rule."""
        kept = [stream.calendar.treatment for stream in self.streams if stream.calendar]
        closes = any(self.agreed.rules[name].order_up_to for name in self.names if self.closed_days(name))
        return closes or any(each.parts or each.proportional or self.follow_errors for each in kept)

    def closed_days(self, name: str) -> list[int]:
        """The contract's periods in its first week, counted from 1, in which a firm is closed and does not order."""
        week = next((each.closed for each in self.streams if name in each.retailers), ())
        return [day + 1 for day in range(len(week)) if week[(len(self.streams[0].history) + day) % len(week)]]

    def is_adjusted(self, name: str) -> bool:
        """Whether that holds for one firm's agreed rule."""
        return self.has_calendar and self.agreed.rules[name].adjusts != "nothing"

    @property
    def priced_transit(self) -> list[tuple[str, str]]:
        """The firms and measures of stock on its way that somebody pays for."""
        rates = [*self.costs.values(), *(each.rates for each in self.agreed.payments.values())]
        priced = {(name, measure) for each in rates for name in each for measure in each[name]}
        return sorted(each for each in priced if each[1].startswith(("in_transit", "waiting_parts")))

    @property
    def prices(self) -> Array:
        """Each firm's own prices, by that firm, the firm measured and the measure."""
        return as_array([self.costs[name] for name in self.names], self.names, self.measures)

    def transfers(self, regime: Regime) -> Transfers:
        return read_transfers(regime.payments, self.names, self.measures)

    def chain(self, regime: Regime | None = None) -> Chain:
        stages = [regime.rules[stage.name].stage(stage) if regime else stage for stage in self.firms]
        chain = chain_of(stages, self.streams, counts_orders="orders_placed" in self.measures)
        if regime:
            chain.silent = frozenset(link for link in chain.links if link.place in regime.rules[link.buyer].silent)
        return chain

    def operation(self, regime: Regime) -> Operation:
        return Operation(self.chain(regime), {name: regime.rules[name].routine for name in self.names})


class JointContract(StoredContract):
    """One deal over many ``products``, each with a contract of its own in real money.

    The ``fixed`` sums that firms receive and their ``adoption_costs`` are per period, and once for the whole deal.
    """

    products: dict[Annotated[str, Field(min_length=1)], SignedContract] = Field(min_length=1)
    fixed: dict[str, float]
    adoption_costs: dict[str, float]

    @model_validator(mode="after")
    def _check_alike(self) -> Self:
        shared = attrgetter("kind", "currency", "period", "follows", "names", "measures", "returns", "one_season")
        if len(set(map(shared, self.products.values()))) > 1:
            raise SpecError("its products differ in their firms, periods or kind of contract")
        if not set(self.fixed) == set(self.adoption_costs) == set(self.first.names):
            raise SpecError("its parts name different firms")
        return self

    @property
    def by_product(self) -> Mapping[str, SignedContract]:
        return self.products

    @property
    def lump_sums(self) -> Mapping[str, tuple[float, float]]:
        return {firm: (fixed, self.adoption_costs[firm]) for firm, fixed in self.fixed.items()}


def stored(contract: Checksummed | PrivateContract) -> str:
    """Give the text of ``contract.json``."""
    heading = {"format": FORMAT, "version": VERSION, "checksum": contract.checksum}
    return json.dumps(heading | contract.to_dict(), indent=1)


ContractLike = str | PathLike[str] | Mapping[str, Any]


def load_contract(source: ContractLike) -> StoredContract | TradeContract | PrivateContract:
    """Read a contract from a file or its parsed JSON, and refuse one that is damaged or was edited."""
    name = "the contract" if isinstance(source, Mapping) else str(source)
    remedy = "give the contract.json that 'run --out' wrote"
    if isinstance(source, str | PathLike):
        note_input(source)
    try:
        data = dict(source) if isinstance(source, Mapping) else json.loads(Path(source).read_bytes())
    except OSError as error:
        raise InputError(f"{name}: cannot be opened ({error.strerror}); {remedy}") from None
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{name}: is damaged, or is not JSON; {remedy}, and then the actuals") from None
    if not isinstance(data, dict) or data.pop("format", None) != FORMAT:
        raise InputError(f"{name}: is not a contract; {remedy}")
    version = data.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"{name}: its format version, {version!r:.40}, is unknown; {remedy}")
    if version > VERSION:
        raise InputError(
            f"{name}: its format is version {version}, which is newer than the version {VERSION} that this release "
            "reads; upgrade supplypact"
        )
    checksum = data.pop("checksum", None)
    if "holder" in data or "signatures" in data:
        return PrivateContract.verified(data, checksum, name)
    try:
        kind = TradeContract if "links" in data else JointContract if "products" in data else SignedContract
        contract = kind(**data)
    except InputError as error:
        raise InputError(f"{name}: is damaged ({error}); {remedy}") from None
    if checksum != checksum_of(data):
        raise InputError(f"{name}: is damaged, or was edited, as its checksum does not match; {remedy}")
    contract._checksum = checksum
    return contract
