"""A deal in words that need no manual."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplypact.engines.estimates import Estimate
from supplypact.games.forecast.choice import leaves_forecasts_open
from supplypact.games.solution import Solution
from supplypact.models.deal import Deal
from supplypact.phrases import counted, listing
from supplypact.report.document import ReportTable, Section, number, roughly, shown
from supplypact.report.text.sections import estimate, terms
from supplypact.report.text.verdict_section import OPTIONS
from supplypact.settlement.clearing import OUTSIDER, clear

MATERIAL = 0.05
"""The part of the savings that is worth a word."""

MOST_IN_BRIEF = 6
"""The firms that a summary of one screen has room for."""

LEVELS = {"base_stock": "Base-stock levels", "reorder_point": "Reorder points"}
STEPS = {
    "retuning": "retuning alone",
    "sharing_sales": "sharing sales",
    "sharing_forecasts": "sharing forecasts and promotions",
    "freezing_orders": "freezing orders",
    "choosing_together": "choosing together",
}
CONTRACTS = {
    "savings-sharing": "each firm gets a fixed fraction of the savings that really come, so each wants them large",
    "cost-sharing": "each firm bears a fixed fraction of the chain's whole cost",
    "cachon-zipkin": "payments per unit of stock and backlog make each firm's best level the chain's best",
    "revenue-sharing": "a low price per unit, in return for a share of the revenue",
    "capacity-reservation": "the buyer pays a fee on the capacity that it reserves, and the supplier must build it",
    "advance-purchase": "the buyer pays for some units before the season, and the supplier must build for them",
    "trade-terms": "suppliers pay a rebate on each unit and a penalty for lateness, and each firm orders as it likes",
    "fixed payments": "the plan is enforced, and the sums do not depend on what happens",
}


def changes(deal: Deal, solved: Solution, attainable: float | None, period: str, *, many: bool) -> Section:
    before, profit = deal.before.total_cost, deal.before.counts_profit
    if not deal.agreed:
        said = ["Each firm is left to retune by itself." if deal.today else "The firms keep the status quo."]
        if (possible := before - solved.optimum.total_cost) > 1e-6 * abs(before):
            how = " on shared data" if solved.regimes.get("inference_only") else ""
            said.append(f"Full cooperation{how} would save {number(possible)} a {period}, before any adoption costs.")
        said = [*_retuning(deal, period), *said]
        return Section("No deal", [*said, *_baselines(solved, period)], said)
    sign, moves = (-1, "profit rises") if profit else (1, "cost falls")
    start = f"{number(sign * before)} after retuning" if deal.today else f"today's {number(sign * before)}"
    change = f"{moves} from {start} to {number(sign * deal.total_cost)} a {period}"
    if deal.game.physics.chain.operated:
        what = "Each product in the deal gets a plan of its own." if many else _what_changes(deal)
        brief = [] if many else [what]
        said = [f"{what} On the demand that was planned for, the chain's {change}, and the payments share that out."]
    else:
        said = [*_each_move(deal), f"The firms' total {change}, and the payments share that out."]
        brief = said[:-1][:MOST_IN_BRIEF]
    if attainable and deal.savings < 0.999 * attainable:
        said.append(f"That is {deal.savings / attainable:.1%} of what the best plan would bring.")
    if outside := [name for name in deal.game.players if name not in deal.signers]:
        said.append(f"Not in the deal, and keeping today's rules: {listing(outside)}.")
        brief.append(said[-1])
    inferred = solved.regimes.get("inferred_optimum")
    if inferred and _infers(deal):
        more = inferred.total_cost - solved.optimum.total_cost
        if more > MATERIAL * deal.savings:
            part = f"{more / deal.total_cost:.0%}"
            said.append(
                f'Shared demand data would cut the cost by a further {part}: set information = "shared" in [deal].'
            )
    return Section("What changes", [*_retuning(deal, period), *said], [*_retuning(deal, period), *brief])


def steps(found: Mapping[str, Mapping[str, float]], period: str) -> Section:
    frame = pd.DataFrame.from_dict(dict(found), orient="index").rename(index=STEPS).rename_axis(f"per {period}")
    said = "Each step comes on top of those above it. Until the last, every firm still chooses for itself."
    table, added = ReportTable("steps", frame[["saving", "total_cost"]]), frame["saving"].dropna()
    brief = f"Saved a {period}: {'; '.join(f'{step} {roughly(saving)}' for step, saving in added.items() if saving)}."
    return Section("The steps of the deal", [said, table], [brief] * bool(added.any()))


def _retuning(deal: Deal, period: str) -> Iterator[str]:
    if deal.today:
        saved = deal.today.total_cost - deal.before.total_cost
        effect = f"save {number(saved)} a {period}" if saved >= 0 else f"together LOSE {number(-saved)} a {period}"
        talks = " The deal's saving, and each firm's gain, are measured from there." * deal.agreed
        yield f"With no deal, each firm could retune its own rules. They would {effect} against today.{talks}"


def _what_changes(deal: Deal) -> str:
    before, after = deal.before.decisions, deal.outcome.decisions
    first = deal.signers[0]
    if deal.before.counts_profit and (
        list(after[first]) != ["quantity"] or any(own != after[first] for own in after.values())
    ):
        return " ".join(_each_move(deal))
    if "quantity" in after[first]:
        return f"{first} orders {number(after[first]['quantity'])} instead of {number(before[first]['quantity'])}."
    if "base_stock" in after[first]:
        return " ".join(filter(None, [*(_moved(deal, key, title) for key, title in LEVELS.items()), _frozen(deal)]))
    source = "work out the customers' demand from their orders" if _infers(deal) else "are shown the customers' demand"
    chain, simulated = deal.game.physics.chain, deal.before.samples is not None
    left_open = {
        "forecasts": leaves_forecasts_open(chain),
        "safety stocks": simulated and any(stage.is_open for stage in chain),
    }
    chosen = listing([what for what, is_open in left_open.items() if is_open])
    together = f", and all firms choose their {chosen} together" if chosen else ""
    if all(stage.information == "orders" for stage in chain):
        source = "see only their orders,"
    elif any(map(chain.plans, chain.names)) and not _infers(deal):
        source += " and their buyers' forecasts,"
    return f"Suppliers {source} and forecast from that{together}. {_frozen(deal)}".strip()


def _frozen(deal: Deal) -> str:
    """Say whose orders the deal freezes for longer."""
    now, then = (
        {name: own.get("frozen_periods") for name, own in each.decisions.items()}
        for each in (deal.before, deal.outcome)
    )
    longer = [f"{name} for {counted(then[name] or 0, 'period')}" for name in then if then[name] != now[name]]
    return f"Orders are frozen: those of {listing(longer)}." if longer else ""


def _each_move(deal: Deal) -> Iterator[str]:
    before, after = deal.before.decisions, deal.outcome.decisions
    for name in deal.signers:
        values = {key: (shown(before[name][key]), shown(value)) for key, value in after[name].items()}
        if moves := [
            f"{key.replace('_', ' ')} from {old} to {new}" for key, (old, new) in values.items() if old != new
        ]:
            yield f"{name} changes its {listing(moves, len(moves))}."


def _moved(deal: Deal, key: str, title: str) -> str:
    before, after = deal.before.decisions, deal.outcome.decisions
    levels = {
        name: (number(before[name][key]), number(after[name][key])) for name in deal.signers if key in after[name]
    }
    moves = [f"{name} {old} to {new}" for name, (old, new) in levels.items() if old != new]
    return f"{title} move: {listing(moves)}." if moves else ""


def _infers(deal: Deal) -> bool:
    return any(stage.information == "inferred" for stage in deal.game.physics.chain)


def _baselines(solved: Solution, period: str) -> Iterator[str]:
    better = {
        name: each.total_cost
        for name, each in solved.baselines.items()
        if each and each.total_cost < min(solved.status_quo.total_cost, solved.alone.total_cost)
    }
    if better:
        best = min(better, key=better.__getitem__)
        yield (
            f"On paper the firms would do better than today by {OPTIONS[best]} ({number(better[best])} a {period}). "
            "That needs demand to keep the mean and pattern that were fitted, which real demand often does not."
        )


def payments(deal: Deal, rejected: Mapping[str, str], gains: Mapping[str, Estimate] | None, period: str) -> Section:
    owned = deal.game.physics.chain.has_owners
    frame, profit = deal.owners if owned else deal.to_frame(), deal.before.counts_profit
    word = "profit" if profit else "cost"
    before, after, received = frame[f"{word}_before"], frame[f"{word}_after"], frame["payment"]
    own = after - received if profit else after + received
    columns = {
        f"{word} {'alone' if deal.today else 'today'}": before,
        f"own {word} in deal": own,
        "receives": received,
        f"net {word}": after,
    }
    table = pd.DataFrame(columns | {"gain": frame["gain"]})
    said: list[str | ReportTable] = [ReportTable("deal", table)]
    brief: list[str | ReportTable] = [ReportTable("deal", table.head(MOST_IN_BRIEF))]
    if len(table) > MOST_IN_BRIEF:
        brief.append(f"These are the first {MOST_IN_BRIEF} of {len(table):,} firms.")
    if deal.today:
        change = frame["gain_from_today"]
        said.append(
            f"Gains from today, retuning included: {listing([f'{n} {number(each)}' for n, each in change.items()])}."
        )
        if worse := [str(name) for name in frame.index[change < -1e-6 * abs(deal.today.total_cost)]]:
            said.append(f"WORSE OFF than today: {listing(worse)}, as the others would retune with or without a deal.")
            brief.append(said[-1])
    if gains and not owned:
        said.append(f"Simulated gains: {listing([f'{name} {estimate(gains[name])}' for name in deal.signers])}.")
    flows = [f"{payer} pays {payee} {number(amount)}" for payer, payee, amount in who_pays(received)]
    if flows:
        said.append(f"In an average {period}, {listing(flows)}.")
    if not profit and (burdened := [str(name) for name in frame.index[own > before]]):
        said.append(f"Why: the plan raises the own cost of {listing(burdened)} so as to lower the others' by more.")
    said += [f"Not offered: {kind}, because {reason}." for kind, reason in rejected.items()]
    meaning = f": {CONTRACTS[deal.contract]}" if deal.contract in CONTRACTS else ""
    rounds = counted(deal.rounds, "round")
    said += [f"Agreed in {rounds} ({deal.protocol}). The contract is {deal.contract}{meaning}."]
    said += terms(deal.agreement.transfers.terms)
    if links := deal.agreement.notes.get("links"):
        offers = pd.DataFrame.from_dict(links, orient="index").rename_axis("offer to")
        said.append(ReportTable("offers", offers, ("chance_deal_lost",)))
    return Section("Who pays whom", said, brief)


def who_pays(received: pd.Series) -> Iterator[tuple[str, str, float]]:
    for payer, payee, amount in clear({str(name): amount for name, amount in received.items()}):
        yield payer or OUTSIDER, payee or OUTSIDER, amount


def contracts(compared: Mapping[str, Mapping[str, Any]], frame: pd.DataFrame) -> Section:
    shares = frame["shares_preferred"].notna().any()
    judged = {kind: row["coordinates"] for kind, row in compared.items() if "coordinates" in row}
    shown = frame if shares or not judged else frame.drop(columns="shares_preferred")
    said: list[str | ReportTable] = [
        ReportTable("contracts", shown, ("efficiency", "shares_preferred", "chance_of_loss"))
    ]
    if judged:
        holding = [kind for kind, holds in judged.items() if holds]
        said.insert(
            0,
            f"These coordinate the market: {listing(holding, len(holding))}."
            if holding
            else "No price contract coordinates this market.",
        )
    for kind, row in compared.items():
        if "reason" in row:
            said.append(f"{row['reason']}.")
        else:
            fees = " With fixed sums." * ("side_payments" in row["terms"])
            why = f" It does NOT coordinate: {row['why']}" if "why" in row else ""
            said.append(f"{kind}: {str(next(terms(row['terms']))).removeprefix('Terms: ')}{fees}{why}")
            said += [f"WARNING: under {kind}, {row['warning']}."] * bool(row["warning"])
    note = "Shares preferred: the retailer's shares of the profit at which every firm gains."
    failing = [f"Not {kind}: {row['why']}" for kind, row in compared.items() if "why" in row]
    return Section("The contracts compared", [*said, *[note] * (not judged)], [said[0], *failing] if judged else [])
