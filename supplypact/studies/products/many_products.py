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
from supplypact.studies.products.product import judged, past_gains, worked
from supplypact.studies.products.tasks import Task, TaskPool
from supplypact.studies.replay import Replay
from supplypact.studies.verdict.advice import calendar
from supplypact.studies.verdict.backtest import backtest_prospect, untested_prospect
from supplypact.studies.verdict.prospects import Evidence, Prospect, Saving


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
        adoption, evidence = float(deal.adoption.sum()), {name: found[name][0].scaled(values[name]) for name in found}
        whole = self._whole_prospect(deal, evidence, adoption)
        own = {name: each.prospect(case.rng("prospects")) for name, each in evidence.items()}
        # Each product's own estimate sets its share of the whole, so that the products add up to the verdict.
        weights = np.maximum([each.saving.mean for each in own.values()], 1e-300)
        parts = (whole.saving.mean + adoption) * (weights / weights.sum())
        for (name, (saving, against, *_)), part, then, now in zip(own.items(), parts, before, after, strict=True):
            moved = Saving(*np.add(saving, part - saving.mean).tolist())._asdict()
            row = {"saving": moved, "own_estimate": saving.mean, "against": against}
            self.rows[name] = row | {"cost_before": then, "cost_after": now} | found[name][1]
        self.unit_values = dict(sorted(values.items(), key=lambda item: -own[item[0]].saving.mean))
        return whole

    def _whole_prospect(self, deal: Deal, evidence: Mapping[str, Evidence], adoption: float) -> Prospect:
        replay, rng = self._replay, self.case.rng("prospects")
        if len(evidence) == 1:
            ((name, only),) = evidence.items()
            (gains,) = self.each("Judging each firm's gain", past_gains, deal).values()
            return only.scaled(1.0, adoption)._replace(gains=self.unit_values[name] * gains).prospect(rng)
        tested = None
        if isinstance(replay, JointReplay):
            _, year = calendar(self.case.scenario, self.histories)
            tested = backtest_prospect(evidence, replay, replay.products, replay.unit_values, adoption, year, rng)
        return tested or untested_prospect(evidence, adoption, rng)

    def planned_savings(self) -> dict[str, float]:
        return {name: max(row["own_estimate"], 1e-300) for name, row in self.rows.items()} if len(self.rows) > 1 else {}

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
