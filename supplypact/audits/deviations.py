"""What a firm can gain, once terms are signed, by leaving the plan or by walking away."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from supplypact.audits.findings import Audit, Budget, Finding, counts, paired_error
from supplypact.chain.filters import Array
from supplypact.errors import InputError
from supplypact.games.chain_game import ChainGame
from supplypact.games.game import Plan
from supplypact.games.physics import Baseline
from supplypact.games.solvers.replies import best_reply
from supplypact.games.transfers import priced
from supplypact.progress import track


class Deviation(NamedTuple):
    """The plan after a firm's best change. Where its gain is ``unbounded``, the change is merely a large one."""

    plan: Plan
    gain: float
    unbounded: bool


def best_deviation(game: ChainGame, name: str, plan: Plan) -> Deviation:
    extreme = (
        None if game.transfers and game.transfers.extra else game.physics.exploit(game.net_prices(name), name, plan)
    )
    if extreme is None:
        reply = best_reply(game, name, plan)
        return Deviation({**plan, name: reply.decision}, reply.gain, unbounded=False)
    gains = game.costs(plan) - game.costs(extreme)
    return Deviation(extreme, float(gains[game.physics.chain.index[name]]), unbounded=True)


def retested_deviation(game: ChainGame, name: str, plan: Plan) -> tuple[Deviation, float]:
    """`best_deviation`, searched for on paths that the plan was not chosen on, where there are paths.

    It also gives the gain that the search for the plan could not have told from noise.
    """
    physics, prices = game.physics, game.net_prices(name)
    linear = not (game.transfers and game.transfers.extra)
    if not linear or physics.exploit(prices, name, plan) or not (found := physics.retest(prices, [name], plan)):
        return best_deviation(game, name, plan), 0.0
    gain = float((game.costs(plan) - game.costs(found.plan))[physics.chain.index[name]])
    return Deviation(found.plan if gain > 0 else plan, max(gain, 0.0), unbounded=False), found.error


def audit_contract(
    game: ChainGame,
    plan: Plan,
    fallback: Array,
    signers: Sequence[str],
    tolerance: float,
    today: Baseline,
    *,
    enforced: bool = False,
) -> Audit:
    """Search each signer's whole range for a better decision, and compare its cost with its ``fallback``."""
    physics, costs, samples = game.physics, game.costs(plan), game.cost_samples(plan)
    before = None if today.samples is None else priced(game.prices, today.samples)
    settled = settled_samples(game, plan, today)
    deviations: dict[str, dict[str, Any]] = {}
    leavers, plans = {}, [plan]
    for name in track(signers, "Searching for deviations", len(signers)):
        place = physics.chain.index[name]
        best, error = (best_deviation(game, name, plan), 0.0) if enforced else retested_deviation(game, name, plan)
        found = {"gain": best.gain, "unbounded": best.unbounded, "decision": physics.decisions(best.plan)[name]}
        if sampled := paired_error(samples, game.cost_samples(best.plan), [place]):
            found["half_width"] = max(sampled["half_width"], error)
        if not best.unbounded and (secret := physics.secret_gain(game.net_prices(name), name, plan)) is not None:
            found["secret_gain"] = secret
        if enforced:
            found |= {"gain": 0.0, "unbounded": False, "gain_unless_enforced": best.gain}
        else:
            plans.append(best.plan)
            found |= {} if best.unbounded else _best_baseline(game, name, plan, tolerance)
        deviations[name] = found
        leavers[name] = {"gain": float(costs[place] - fallback[place])} | paired_error(settled, before, [place])
    deficit = max((float(game.payments(each).sum()) for each in plans), key=abs)
    deviation = Finding.of(deviations, tolerance, _searched(game))
    return Audit(
        Finding(True, deviations, "the protocol enforces the plan") if enforced else deviation,
        Finding.of(leavers, tolerance),
        Finding(None, reason="no protocol was run"),
        Budget(abs(deficit) <= tolerance, deficit),
        tolerance,
    )


def settled_samples(game: ChainGame, plan: Plan, today: Baseline) -> Array | None:
    """Each firm's cost in each replication, with its payments settled against the status quo in the same one."""
    samples, hedge = game.cost_samples(plan), game.transfers.hedge if game.transfers else None
    return (
        samples
        if samples is None or today.samples is None or hedge is None
        else samples - hedge.payments(today.samples)
    )


def _searched(game: ChainGame) -> str:
    chain = getattr(game.physics, "sites", game.physics).chain
    if not any(stage.forecast for stage in chain):
        return "each firm's whole range of decisions"
    disclosed = " and disclosed" if any(map(chain.infers, chain.links)) else ""
    return f"each firm's stock, and every change that is within its forecaster{disclosed}"


def _best_baseline(game: ChainGame, name: str, plan: Plan, tolerance: float) -> dict[str, Any]:
    """What a firm gains by dropping its forecaster for one of the baselines, where it gains."""
    physics, prices = game.physics, game.net_prices(name)
    found, now = list[dict[str, Any]](), float(np.vdot(prices, physics.measures(plan)))
    for baseline, other, changed in physics.other_rules(prices, name, plan):
        try:
            gain = now - other.cost(prices, changed)
        except InputError:
            continue
        if np.isfinite(gain):
            samples = game.cost_samples(plan), replace(game, physics=other).cost_samples(changed)
            found.append({"gain": gain, "baseline": baseline} | paired_error(*samples, [physics.chain.index[name]]))
    best = max((each for each in found if counts(each, tolerance)), key=lambda each: each["gain"], default=None)
    return {"baseline": best["baseline"], "baseline_gain": best["gain"]} if best else {}
