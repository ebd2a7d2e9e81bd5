"""How the verdict's saving follows from the plan's, and what each firm may expect of it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from supplypact.models.deal import Deal
from supplypact.studies.verdict.backtest import period_errors
from supplypact.studies.verdict.prospects import Basis, Saving


class FirmProspect(NamedTuple):
    """A firm's part of the verdict's saving, per period and with its payments, and its gain under the plan."""

    gain: Saving
    chance_of_loss: float
    planned_gain: float


class Overruled(NamedTuple):
    """An option with no deal that looks better on paper. Both figures are what it costs per period beyond the deal."""

    option: str
    on_paper: float
    counted: float


def breakdown(deal: Deal, basis: Basis) -> dict[str, float]:
    """Give the steps from the plan's saving to the verdict's, which add up to it."""
    expected, counted = float(basis.expected["status_quo"]), float(basis.counted["status_quo"])
    steps = {
        "stock_outs": expected - deal.savings,
        "backtest" if basis.source == "backtest" else "history": counted - expected,
        "no_deal": float(basis.counted.min()) - counted,
    }
    return {"planned": deal.savings} | {key: step for key, step in steps.items() if abs(step) > _tiny(deal)}


def overruled(deal: Deal, basis: Basis, on_paper: Mapping[str, float]) -> list[Overruled]:
    """List the options whose predicted cost, ``on_paper``, is below the deal's or below that of the option named."""
    margins = basis.expected.to_dict() | {key: cost - deal.total_cost for key, cost in on_paper.items()}
    margins["status_quo"], against = deal.savings, basis.counted.idxmin()
    return [
        Overruled(str(key), margins[key], float(counted))
        for key, counted in basis.counted.items()
        if margins[key] < -_tiny(deal) < counted
        or (margins[key] < margins[against] - _tiny(deal) and key in on_paper and counted > 0)
    ]


def firm_prospects(
    deal: Deal, basis: Basis, rng: np.random.Generator, *, by_owner: bool = False
) -> dict[str, FirmProspect]:
    """Split the saving as the plan's gains are split. A firm whose past gains went their own way has more risk."""
    planned = deal.to_frame()["gain"].to_numpy()
    planned = np.where(np.abs(planned) > _tiny(deal), planned, 0.0)
    weights = np.maximum(planned, 0) if (planned > 0).any() else np.isin(deal.game.players, deal.signers) * 1.0
    weights = weights / weights.sum()
    means = planned + weights * (basis.counted.min() - deal.savings)
    draws = planned[:, None] + np.outer(weights, basis.draws - deal.savings)
    if basis.gains is not None and len(basis.gains) > 1:
        draws += period_errors(basis.gains - np.outer(basis.gains.sum(axis=1), weights), rng, basis.future)
    names = [stage.party if by_owner else stage.name for stage in deal.game.physics.chain]
    members = np.array([[name == party for name in names] for party in dict.fromkeys(names)], float)
    means, draws, planned = members @ means, members @ draws, members @ planned
    draws[np.abs(draws) <= _tiny(deal)] = 0.0
    return {
        name: FirmProspect(Saving.of(float(mean), own), float(np.mean(own < 0)), float(gain))
        for name, mean, own, gain in zip(dict.fromkeys(names), means, draws, planned, strict=True)
    }


def _tiny(deal: Deal) -> float:
    return 1e-7 * max(map(abs, deal.before.costs.values()))
