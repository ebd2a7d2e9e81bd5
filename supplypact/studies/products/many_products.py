"""An assortment of many products, whose parts of a study are worked out one by one and added up."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.games.solution import Solution
from supplypact.history.record import History
from supplypact.models.deal import Deal
from supplypact.report.exhibit import ShownProduct
from supplypact.settlement.checksum import Checksummed
from supplypact.settlement.signed_contract import JointContract, SignedContract
from supplypact.studies.assortment import Assortment, T
from supplypact.studies.products.joint_contract import LumpSums, joint_contract
from supplypact.studies.products.joint_replay import JointReplay
from supplypact.studies.products.portfolio_case import PortfolioCase
from supplypact.studies.products.product import judged, worked
from supplypact.studies.products.tasks import Task, TaskPool
from supplypact.studies.replay import Replay
from supplypact.studies.verdict.prospects import Prospect, Saving, joint_prospect


class ManyProducts(Assortment):
    """``rows`` has each product's JSON once the deal has been judged. ``unit_values`` then run by falling saving."""

    case: PortfolioCase

    def __init__(self, case: PortfolioCase, pool: TaskPool, histories: list[History], replay: Replay | None) -> None:
        self.case, self.histories, self._pool, self._replay = case, histories, pool, replay
        self.unit_values = dict(zip(case.family.products, case.family.physics.unit_values, strict=True))
        self.rows: dict[str, dict[str, Any]] = {}

    def working(self) -> AbstractContextManager[Any]:
        return self._pool.working()

    def each(self, title: str, work: Callable[..., T], deal: Deal, *arguments: Any) -> dict[str, T]:
        products, parts = self.case.family.products, self.case.family.agreements(deal)
        return self._pool.values(
            title,
            {
                name: Task(worked, products[name], (work, parts[name], deal.contract, *arguments))
                for name in self.unit_values
            },
        )

    def lump_sums(self, deal: Deal) -> Array:
        return LumpSums.of(deal, self.case.family.physics).fixed - deal.adoption

    def contract(self, deal: Deal, parts: Mapping[str, SignedContract]) -> JointContract:
        return joint_contract(parts, self.unit_values, LumpSums.of(deal, self.case.family.physics))

    def prospect(self, deal: Deal) -> Prospect:
        case, family, values = self.case, self.case.family, self.unit_values
        plans = zip(family.products.items(), family.physics.by_product(deal.agreement.plan), strict=True)
        tasks = {name: Task(judged, product, (deal.agreement.groups, plan)) for (name, product), plan in plans}
        found, prices = self._pool.values("Judging each product", tasks), deal.game.prices.sum(axis=0)
        before, after = (
            (prices * each.measures).sum(axis=0).reshape(len(found), -1).sum(axis=1).tolist()
            for each in (deal.before, deal.outcome)
        )
        for (name, (evidence, decisions)), then, now in zip(found.items(), before, after, strict=True):
            saving, against, _ = evidence.prospect(case.rng("prospects"))
            in_money = Saving(*np.multiply(values[name], saving).tolist())._asdict()
            self.rows[name] = {
                "saving": in_money,
                "against": against,
                "cost_before": then,
                "cost_after": now,
            } | decisions
        self.unit_values = dict(sorted(values.items(), key=lambda item: -self.rows[item[0]]["saving"]["mean"]))
        parts = [evidence.scaled(values[name]) for name, (evidence, _) in found.items()]
        return joint_prospect(parts, float(deal.adoption.sum()), case.rng("prospects"))

    def replay(self) -> Replay | None:
        return self._replay

    def replay_books(self, replay: Replay) -> tuple[Checksummed, pd.DataFrame]:
        assert isinstance(replay, JointReplay)
        return replay.books()

    def shown(self, solution: Solution, deal: Deal, replay: Replay | None) -> tuple[ShownProduct, Replay | None]:
        family, (name, unit_value) = self.case.family, next(iter(self.unit_values.items()))
        case, part = family.products[name].under(family.agreements(deal)[name], deal.contract)
        own = replay.products.get(name) if isinstance(replay, JointReplay) else None
        return ShownProduct(name, unit_value, case, family.solutions[name], part), own
