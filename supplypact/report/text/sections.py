"""Each kind of result in words and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from supplypact.engines.estimates import Estimate, Simulation
from supplypact.games.chain_game import Outcome
from supplypact.games.solution import Solution
from supplypact.games.solvers.finite import decision_label
from supplypact.games.solvers.mixed import MixedPlay
from supplypact.history.fit import Fit
from supplypact.history.record import History
from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section, number

REGIMES = {
    "status_quo": "status quo",
    "alone": "each retuning alone",
    "inference_only": "inference only",
    "inferred_optimum": "optimum, inferred demand",
    "constant_mean": "no deal, forecast the mean",
    "mmse": "no deal, best forecast of own orders",
    "stackelberg": "with a leader",
}
UNPRINTED = ("forecast", "newton", "net_stock_sd")
"""The parts of a decision that its table leaves out."""


def demand(history: History, fit: Fit | None, *, coefficients: bool = False) -> Section:
    blocks = [f"Read {history.describe()}.", *history.notes, *(fit.diagnostics if fit else ())]
    if fit and coefficients:
        listed = ([f"{value:.4g}" for value in values] for values in (fit.demand.ar, fit.demand.ma))
        ar, ma = (", ".join(values) for values in listed)
        blocks.append(
            f'demand = {{ kind = "arma", mean = {fit.demand.mean:.6g}, shock_sd = {fit.demand.shock_sd:.4g}, '
            f"ar = [{ar}], ma = [{ma}] }}"
        )
    return Section("The demand", blocks)


def regime_costs(solved: Solution) -> Iterator[str | ReportTable]:
    rows = {REGIMES.get(name, name): outcome.to_frame().iloc[:, 0] for name, outcome in solved.outcomes.items()}
    frame, firms = pd.DataFrame(rows).T, len(solved.optimum.costs)
    frame = pd.concat([frame.sum(axis=1).rename("total"), frame], axis=1)
    if solved.method == "simulated":
        frame.insert(1, "±", [outcome.half_width for outcome in solved.outcomes.values()], allow_duplicates=True)
    word = "profit" if solved.optimum.counts_profit else "cost"
    yield ReportTable("regimes", frame.iloc[:, : -firms if firms > 8 else None].rename_axis(f"{word} per period"))
    if solved.status_quo.transfers and 1 < firms <= 8:
        yield (
            "The optimum is shown before any payment: the retailer has all the revenue, and a supplier only its costs, "
            "which makes its profit negative. A contract shares out the total. The status quo includes today's "
            "wholesale prices."
        )


def decisions(name: str, outcomes: Mapping[str, Outcome]) -> ReportTable:
    frame = pd.concat({label: outcome.to_frame() for label, outcome in outcomes.items()}, names=["plan"])
    hidden = [*UNPRINTED, *["window"] * ("weights" in frame)]
    return ReportTable(name, frame.drop(columns=hidden, errors="ignore"))


def terms(contract: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    """A contract's terms: the single numbers in a sentence, and those of each firm in a table."""
    named = [
        f"{term.replace('_', ' ')} {number(value)}" for term, value in contract.items() if isinstance(value, float)
    ]
    if named:
        yield f"Terms: {', '.join(named)}."
    if fractions := contract.get("fractions"):
        yield f"Fractions: {listing([f'{name} {part:.1%}' for name, part in fractions.items() if part])}."
    elif (named or "rates" in contract) and (fixed := contract.get("side_payments")):
        least = 1e-6 * max(map(abs, fixed.values()))
        sums = [f"{name} {number(amount if abs(amount) > least else 0.0)}" for name, amount in fixed.items()]
        yield f"Fixed sums received: {listing(sums)}."
    if len(firms := contract.get("firms", {})) > 1:
        yield ReportTable("terms", pd.DataFrame.from_dict(firms, orient="index").rename_axis("buyer"))
    rates = {
        (firm, f"{measure.replace('_', ' ')} at {owner}"): rate
        for firm, owners in contract.get("rates", {}).items()
        for owner, measures in owners.items()
        for measure, rate in measures.items()
    }
    if rates and (len(contract["rates"]) > 2 or not named):
        yield ReportTable("rates", pd.Series(rates).rename_axis(["firm", "per unit of"]).to_frame("receives"))


def solution(solved: Solution) -> list[Section]:
    verdict = f"Acting alone costs the firms {abs(solved.competition_penalty):.1%} of the optimum."
    if "alone" in solved.baselines:
        today, alone, best = (each.total_cost for each in (solved.status_quo, solved.alone, solved.optimum))
        verdict = f"Retuning alone would save {number(today - alone)} a period, and a deal {number(alone - best)} more."
    elif solved.competition_penalty < -1e-6:
        verdict = "These forecasters do worse on the customers' demand than on orders, so the status quo is best."
    blocks: list[str | ReportTable] = [
        verdict,
        *regime_costs(solved),
        *(f"No {REGIMES.get(name, name)}: {reason}." for name, reason in solved.reasons.items()),
    ]
    shown = {
        REGIMES.get(name, name): each
        for name, each in solved.outcomes.items()
        if name not in solved.baselines or name == "alone"
    }
    told = [Section("Outcomes", blocks), Section("Decisions", [decisions("decisions", shown)])]
    told += [information(solved.information)] if solved.information else []
    found = {f"equilibrium {n}": outcome for n, outcome in enumerate(solved.equilibria, start=1)}
    blocks = [solved.search, *(terms(solved.contract["terms"]) if solved.contract else ())]
    if found and (solved.contract or len(found) > 1):
        blocks += [
            decisions("equilibria", found),
            f"The most that a firm still gains: {max(solved.largest_gains):.2g}.",
        ]
    for name, play in {"mixed": solved.mixed, "quantal-response": solved.quantal_response}.items():
        blocks += _mixed(name, play, counts_profit=solved.optimum.counts_profit) if play else []
    return [
        *told,
        Section(f"Equilibria under {solved.contract['kind']}" if solved.contract else "Equilibria", blocks),
    ]


def information(worth: Mapping[str, Any]) -> Section:
    """What sharing the private forecasts is worth to each firm, and at what price they would be shared."""
    sellers, least, most = listing(worth["sellers"]), worth["least_price"], worth["most_price"]
    if not least:
        answer = f"{sellers} would lose nothing by sharing. The others would pay up to {number(max(most, 0.0))} for it."
    elif most >= least:
        answer = f"{sellers} would share for a payment of {number(least)}. The others would pay up to {number(most)}."
    else:
        answer = (
            f"{sellers} will not share on today's terms: that takes a payment of {number(least)}, and it is worth "
            f"only {number(most)} to the others. It needs a deal that changes the terms too."
        )
    frame = pd.DataFrame.from_dict(worth["firms"], orient="index").rename_axis("expected profit")
    blocks: list[str | ReportTable] = [answer, ReportTable("information", frame)]
    gains = {str(n): each for n, each in enumerate(worth.get("types", ()), 1) if each["gain_if_believed"]}
    blocks += [
        f"Its word alone is not enough: if believed, a buyer with forecast {n} gains "
        f"{number(each['gain_if_believed'])} by reporting forecast {each['best_report']}."
        for n, each in gains.items()
    ]
    return Section("Sharing the forecast", blocks, [answer, *blocks[2:]])


def _mixed(name: str, play: MixedPlay, *, counts_profit: bool) -> list[str | ReportTable]:
    word, sign = ("profit", -1) if counts_profit else ("cost", 1)
    each = listing([f"{firm} {number(sign * cost)}" for firm, cost in play.costs.items()])
    chances = play.to_frame().rename(index=decision_label)
    table = ReportTable(name, chances[chances.max(axis=1) >= 5e-4], tuple(chances.columns))
    return [f"The {name} equilibrium, with an expected {word} of {each}:", table]


def evaluation(frame: pd.DataFrame, half_width: float | None) -> Section:
    word = frame.columns[0]
    hidden = [*UNPRINTED, "window", "weights", *["payment"] * (not frame["payment"].any())]
    blocks: list[str | ReportTable] = [
        f"The chain's {word} is {estimate(Estimate(frame[word].sum(), half_width))} a period."
    ]
    title = "Exact measures" if half_width is None else "Simulated measures"
    return Section(title, [*blocks, ReportTable("measures", frame.drop(columns=hidden, errors="ignore"))])


def estimate(value: Estimate) -> str:
    if value.mean is None:
        return "-"
    if value.half_width is None:
        return number(value.mean)
    return f"{number(value.mean)} ± {number(value.half_width, max(abs(value.mean), value.half_width))}"


def simulation(simulated: Simulation) -> Section:
    settings = simulated.settings
    frame = pd.DataFrame(
        {
            name: {key.replace("_", " "): estimate(each) for key, each in firm.items()}
            for name, firm in simulated.firms.items()
        }
    )
    table = frame.T.rename_axis("firm") if len(simulated.firms) > 6 else frame.rename_axis("per period")
    how = f"{settings.replications:,} replications of {settings.periods:,} periods ({settings.skipped:,} to warm up)"
    return Section(
        "Simulation",
        [
            f"Total cost {estimate(simulated.total_cost)} a period (95% interval), from {how}.",
            ReportTable("simulation", table),
        ],
    )
