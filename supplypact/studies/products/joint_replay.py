"""The replay of many products: one deal struck on their earlier sales, and each product run through its later ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.errors import InputError, regime, warn
from supplypact.games.transfers import Transfers
from supplypact.models.deal import Deal, setting_of, strike_deal
from supplypact.models.mesa_engine import Agents
from supplypact.models.protocols.protocol import Agreement
from supplypact.phrases import listing
from supplypact.scenarios.case import Case
from supplypact.scenarios.scenario import Scenario
from supplypact.settlement.signed_contract import JointContract, SignedContract
from supplypact.settlement.trade_contract import TradeContract, joint_terms
from supplypact.studies.products.joint_contract import LumpSums, joint_contract
from supplypact.studies.products.portfolio_case import PortfolioCase, PortfolioFamily
from supplypact.studies.products.product import Product, trained, worked
from supplypact.studies.products.sales import COMMON, Sales, scenario_for
from supplypact.studies.products.shared_choices import ProductSample
from supplypact.studies.products.tasks import Task, TaskPool, without_failures
from supplypact.studies.real_orders import RealOrders
from supplypact.studies.replay import FirmResult, Replay, Replayed, Training, regimes_of, training_part
from supplypact.studies.signing import replayed_books

Books = tuple[SignedContract | TradeContract, pd.DataFrame]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointReplay(Replay):
    """The sum of the ``products``' own replays, each of which counts money in its entry of ``unit_values``."""

    products: Mapping[str, Replay]
    unit_values: Mapping[str, float]
    lump_sums: LumpSums
    _books: Mapping[str, Books | InputError] = field(repr=False)

    def of_product(self, name: str) -> dict[str, Any] | None:
        """A product's replayed costs in real money, and whether it was in the replay's deal."""
        if (own := self.products.get(name)) is None:
            return None
        value = self.unit_values[name]
        orders = {"orders": own.orders._replace(cost=value * own.orders.cost).to_dict()} if own.orders else {}
        return orders | {
            "agreed": own.agreed,
            "status_quo_cost": value * own.status_quo_cost,
            "deal_cost": value * own.deal_cost,
        }

    def books(self) -> tuple[JointContract | TradeContract, pd.DataFrame]:
        """The contract that the firms would have signed, and the actuals that settle it."""
        contracts, frames = dict[str, Any](), {}
        for name, own in self._books.items():
            if isinstance(own, InputError):
                raise own
            contracts[name], frames[name] = own
        contract: JointContract | TradeContract
        if all(isinstance(each, TradeContract) for each in contracts.values()):
            follows = (contract := joint_terms(contracts, self.unit_values)).follows
        else:
            follows = (contract := joint_contract(contracts, self.unit_values, self.lump_sums)).first.follows
        if follows is None:
            frames = {name: each.assign(period=each["period"].factorize()[0] + 1) for name, each in frames.items()}
        return contract, pd.concat(frames, names=["product"]).reset_index(0).reset_index(drop=True)


def replay_products(
    scenario: Scenario, listed: Mapping[str, Sales], pool: TaskPool, agents: Agents | None, *, choosing: bool
) -> JointReplay | None:
    """Replay the last third of the longest history. With ``choosing``, the earlier sales say which products sign."""
    pool, whole = pool.about("the replay"), {name: each.latest() for name, each in listed.items()}
    values = {name: each.unit_value for name, each in listed.items()}
    longest = max((each.total for each in whole.values()), key=lambda history: len(history.values))
    cut = len(training_part(longest).values) - len(longest.values)
    earlier, left_out = {}, dict[str, str]()
    for name, sales in whole.items():
        if len(sales.total.values) + cut <= 0:
            left_out[name] = "it was not yet sold"
            continue
        earlier[name] = sales.before(cut, training_part(longest).source)
    with regime("the replay", covering=True):
        sample = ProductSample.of(scenario, earlier, agents)
    tasks = {
        name: Task(trained, scenario_for(scenario, each), (agents, sample.choices_for(name)))
        for name, each in earlier.items()
    }
    answers = pool.answers("Planning each product for the replay", tasks)
    left_out |= {name: str(each.fault) for name, each in answers.items() if each.fault}

    def replay(names: list[str]) -> JointReplay:
        products: dict[str, Product] = {name: answers[name].value for name in names}
        parts = {name: _no_deal(each) for name, each in products.items()}
        kind = scenario.contract.label if scenario.contract else PortfolioFamily.contracts[-1]
        sums = LumpSums(*np.zeros((2, len(scenario.firms))))
        if signing := {name: each for name, each in products.items() if not (choosing and each.no_gain)}:
            case = PortfolioCase(scenario, PortfolioFamily(scenario, signing, values, pool, {}, sample))
            deal = strike_deal(case, setting_of(case).rehearsal)
            parts |= case.family.agreements(deal)
            sums, kind = LumpSums.of(deal, case.family.physics), deal.contract
        tasks = {name: Task(worked, products[name], (_replayed, parts[name], kind, whole[name])) for name in names}
        return _added_up(pool.values("Replaying each product", tasks), values, sums)

    try:
        with regime("the replay", covering=True):
            found = without_failures(replay, answers, left_out)
    except InputError as error:
        warn(f"There is no replay of the history: {error}.")
        return None
    if left_out:
        name, reason = next(iter(left_out.items()))
        lacking = f"The replay leaves out {listing(list(left_out))}" if found else "There is no replay of the history"
        warn(f"{lacking}. For {name}, no plan could be made before {longest.labels[cut]}: {reason}.")
    return found


def _no_deal(product: Product) -> Agreement:
    today = product.case.status_quo
    return Agreement((), today.plan, Transfers(today.baseline.standing, np.zeros(len(today.costs))))


def _replayed(case: Case, deal: Deal, sales: Sales) -> tuple[Replay, Books | InputError]:
    """One product's replay and its books. The books are made now, so that the case need not be kept."""
    stores = case.stores
    earlier, *_ = stores.histories.values()
    training = Training(case, len(earlier.values), regimes_of(case, deal.game, deal.agreement.plan), deal)
    replay = training.replay(*(sales.histories[name if name in stores.own else COMMON] for name in stores.fitted))
    try:
        return replace(replay, training=None), replayed_books(replay)
    except InputError as error:
        return replace(replay, training=None), InputError(str(error))


def _added_up(
    found: Mapping[str, tuple[Replay, Books | InputError]], values: Mapping[str, float], sums: LumpSums
) -> JointReplay:
    fixed, adoption, _ = sums
    products, books = {name: each[0] for name, each in found.items()}, {name: each[1] for name, each in found.items()}
    weights, longest = [values[name] for name in products], max(products.values(), key=lambda own: own.training_periods)

    def total(key: str, borne: Array, paid: Array) -> Replayed:
        own = [each.regimes[key] for each in products.values()]
        return Replayed(
            float(np.dot(weights, [each.predicted for each in own]) + borne.sum()),
            np.concatenate([each.measures for each in own], axis=-1),
            np.tensordot(weights, [each.costs for each in own], 1) + borne,
            np.tensordot(weights, [each.payments for each in own], 1) + paid,
        )

    common = [key for key in longest.regimes if all(key in each.regimes for each in products.values())]
    regimes = {key: total(key, adoption * (key == "deal"), fixed * (key == "deal")) for key in common}
    results = np.tensordot(weights, [list(each.firms.values()) for each in products.values()], 1)
    results += np.column_stack([fixed - adoption, fixed])
    firms = {name: FirmResult(*each) for name, each in zip(longest.firms, results.tolist(), strict=True)}
    agreed = any(each.agreed for each in products.values())
    span, real = (longest.labels, longest.training_periods), None
    if len(placed := [each.orders for each in products.values() if each.orders]) == len(products):
        real = RealOrders.total(placed, weights)
    return JointReplay(
        *span, agreed, regimes, firms, orders=real, products=products, unit_values=values, lump_sums=sums, _books=books
    )
