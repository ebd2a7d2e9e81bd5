"""A study as a report: the summary for a manager, and then the details for a researcher."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from supplypact.history.fit import latest
from supplypact.models.deal import Deal
from supplypact.phrases import listing
from supplypact.report.document import Block, Figure, ReportTable, Section, per, some_of
from supplypact.report.exhibit import Exhibits, ShownProduct
from supplypact.report.figures import chain_figure, charts, talk_figures, time_figures
from supplypact.report.formats import Content, plain
from supplypact.report.pages import product_sections
from supplypact.report.pages.earlier_files import RESOLVED, STUDY
from supplypact.report.pages.first_screen import for_the_page
from supplypact.report.pages.page import write_page
from supplypact.report.text import deals, findings, sections, shares_section, stores_section
from supplypact.scenarios.case import Case
from supplypact.sharing.rule_comparison import Shares

MOST_PANELS, MOST_LINES = 20, 5
CONFIDENTIAL = (
    "For the analyst alone: this report shows every firm's private cost rates. Give a firm only its own pages."
)

SIMULATED = (
    "Costs are averages in the simulator. Plans are searched on one set of random paths, and priced on another.",
    "The status quo and the optimum are the best that local searches found, within the rules that the firms use.",
)


def write_report(
    folder: Path,
    top: list[Section],
    study: Exhibits | None,
    described: Mapping[str, Any],
    papers: Mapping[str, Content],
    flags: str = "",
) -> Path:
    """Write the page and its files. ``described`` is the study's JSON, and ``flags`` are needed to run it again."""
    beside = {STUDY: json.dumps(plain(described), indent=1), **papers}
    beside |= product_sections.tables(described.get("products", {}))
    details = list(product_sections.details(described))
    top, tone = for_the_page(top, described, study and study.audit), described["verdict"]["advice"]
    if study is None:
        details += [Section("Warnings", described["warnings"])] * bool(described["warnings"])
        return write_page(folder, top, details, beside, CONFIDENTIAL, tone=tone)
    scenario = study.case.scenario
    if not study.product.name:  # the sales of many products stay in their file
        scenario = scenario.with_histories(lambda demand: demand.but(data=latest(demand.read())))
    beside[RESOLVED] = json.dumps(plain(scenario.to_dict()), indent=1)
    beside["tables/transcript.csv"] = ReportTable("transcript", study.deal.transcript.to_frame())
    money = per(described["verdict"]["period"], scenario.currency)
    picture, pictures = _chain_picture(study.case, study.deal, money), {}
    if study.deal.agreed:
        pictures["deal"] = picture
    if study.replayed_costs is not None:
        pictures["replay"] = time_figures.cumulative_saving(study.replayed_costs, scenario.currency)
    if study.shares:
        beside["tables/shares.csv"] = ReportTable("shares", study.shares.to_frame())
    top = [_illustrated(section, pictures) for section in top]
    details.append(Section("The chain", [*[picture] * (not study.deal.agreed), _rates(study)]))
    details += _details(study, money, described["warnings"])
    again = f"To run it again: supplypact run {RESOLVED}{flags}"
    return write_page(folder, top, details, beside, CONFIDENTIAL, again, tone=tone)


def _illustrated(section: Section, pictures: Mapping[str, Figure]) -> Section:
    """The section, with each picture after the table whose name it is given under."""
    blocks: list[Block] = []
    for block in section.blocks:
        blocks += (
            [block, pictures[block.name]] if isinstance(block, ReportTable) and block.name in pictures else [block]
        )
    return replace(section, blocks=blocks)


def _details(study: Exhibits, money: str, warnings: Sequence[str]) -> Iterator[Section]:
    product, stores = study.product, study.product.case.stores
    if said := stores_section.demand(stores):
        yield _of_product(replace(said, blocks=[*said.blocks, time_figures.demand(stores)]), product)
    unit = [f"Sums are in {money}."] * bool(study.case.scenario.currency)
    yield Section("What is possible", [*unit, *sections.regime_costs(study.solution), study.solution.search])
    yield _of_product(_decisions(product.deal), product, in_unit_value=True)
    if curves := study.curves:
        lines = partial(charts.replies, curves.points, curves.marks or {})
        draw = partial(charts.bars, curves.points, str(curves.points.columns.name)) if curves.marks is None else lines
        figure = Figure(curves.title.lower().replace(" ", "-"), curves.caption, draw)
        yield _of_product(Section(curves.title, [figure]), product, in_unit_value=True)
    if study.trade_off is not None:
        yield _of_product(_trade_off(product.unit_value * study.trade_off, money), product)
    yield talk_figures.talks(study.deal, money)
    yield _temptations(study, money)
    if study.deal.agreed:
        yield _shares(study, money)
    if study.traces:
        yield _of_product(time_figures.over_time(study.traces, study.case.chain.names), product)
    common = (
        "Every firm cares only for its own expected cost. A trustee, a neutral party that hears the cost rates and "
        "sees every measure, settles the payments."
    )
    assumed = SIMULATED if study.case.method == "simulated" else study.case.kind.assumptions
    yield Section("Assumptions", [*assumed, common, *warnings])


def _of_product(section: Section, product: ShownProduct, *, in_unit_value: bool = False) -> Section:
    """The section, saying which of many products it is about."""
    if not product.name:
        return section
    scaled = in_unit_value and product.unit_value != 1
    note = [f"Money is counted here in the product's unit value, {product.unit_value:g}."] * scaled
    return Section(f"{section.title}: {product.name}", [*note, *section.blocks])


def _chain_picture(case: Case, deal: Deal, money: str) -> Figure:
    chain = case.chain
    notes = {name: case.kind.note(chain[name], case.rates[name]) for name in chain.names}
    payments = list(deals.who_pays(deal.to_frame()["payment"])) if deal.agreed else []
    caption = "Goods flow down the grey arrows, and orange firms face customers." if chain.operated else "The firms."
    caption += " The green arrows are the deal's payments, on average." * bool(payments)
    return Figure("chain", caption, partial(chain_figure.chain, chain.graph, notes, payments, money))


def _rates(study: Exhibits) -> ReportTable:
    names, rates = study.case.chain.names, study.case.rates
    return ReportTable("costs", pd.DataFrame([rates[name].in_use() for name in names], pd.Index(names, name="firm")))


def _decisions(deal: Deal) -> Section:
    plans = {"status quo": deal.before, "deal": deal.outcome}
    decided = {name: outcome.to_frame() for name, outcome in plans.items()}
    drawn = _changed_weights(decided) or _changed_stocks(decided)
    return Section("Decisions", [*([drawn] if drawn else []), sections.decisions("decisions", plans)])


def _changed_weights(decided: Mapping[str, pd.DataFrame]) -> Figure | None:
    if "weights" not in decided["deal"]:
        return None
    weights = {
        str(firm): pd.DataFrame({name: frame.at[firm, "weights"] for name, frame in decided.items()})
        for firm in decided["deal"]["weights"].dropna().index
    }
    if not (changed := [firm for firm, each in weights.items() if np.ptp(each.to_numpy(), axis=1).max() > 1e-3]):
        return None
    names, which = some_of(changed, MOST_PANELS)
    if others := [str(firm) for firm in decided["deal"].index if firm not in changed]:
        which += f" No weights change for {listing(others)}."
    panels = {name: weights[name].rename_axis("periods ago") for name in names}
    draw = partial(charts.lines, panels, min(len(panels), 2), 1.6)
    return Figure("decisions", f"Forecast weights before and after.{which}", draw)


def _changed_stocks(decided: Mapping[str, pd.DataFrame]) -> Figure | None:
    """One season's quantity is the same for all firms, and two numbers need no figure."""
    if not (key := next((key for key in ("safety_stock", "base_stock") if key in decided["deal"]), None)):
        return None
    stocks = pd.DataFrame({name: frame[key] for name, frame in decided.items()})
    if np.allclose(stocks["status quo"], stocks["deal"], rtol=1e-3, equal_nan=True):
        return None
    caption = f"{key.replace('_', ' ').capitalize()} before and after."
    return Figure("decisions", caption, partial(charts.bars, stocks, "units"))


def _trade_off(changes: pd.DataFrame, money: str) -> Section:
    shown, rising = changes, changes.iloc[-1] > 0
    if changes.shape[1] > MOST_LINES:
        sides = {"firms whose cost rises": rising, "all other firms": ~rising}
        shown = pd.DataFrame({name: changes.loc[:, side].sum(axis=1) for name, side in sides.items() if side.any()})
    frame = pd.concat([shown, changes.sum(axis=1).rename("the whole chain")], axis=1)
    colours = (*charts.FIRMS[: shown.shape[1]], "black")
    draw = partial(charts.lines, {f"Change in cost, {money}": frame}, 1, 2.8, colours)
    caption = (
        "Each firm's own cost as all forecast weights move from the firms' own best to the chain's best, with demand "
        "shared. A firm whose cost rises will not move unless it is paid."
    )
    return Section("Why it takes a contract", [Figure("trade-off", caption, lambda: charts.with_zero(draw()))])


def _temptations(study: Exhibits, money: str) -> Section:
    """Only the kinds that tempt some firm are drawn."""
    gains, audit = findings.audit_gains(study.audit), study.audit
    said = f"What each firm gains, {money}, by deviating, by walking away and by lying. Below zero is a loss."
    failed = [getattr(audit, key).holds is False for key in audit.to_frame().columns]
    if not any(failed):
        return Section("Temptations", [said, gains])
    tempting = gains.frame.loc[:, failed].rename(columns=lambda name: name.removeprefix("gain ").removeprefix("from "))
    what = f"from {listing(list(tempting.columns))}"
    draw = partial(charts.bars, tempting, f"gain {what}, {money}", charts.FIRMS[1:])
    caption, found = f"Each firm's gain {what}.", [*audit.deviation.firms.items(), *audit.truthfulness.firms.items()]
    if endless := list(dict.fromkeys(name for name, firm in found if firm.get("unbounded"))):
        caption += f" For {listing(endless)} it has no limit, and the bar is the largest that was tried."
    return Section("Temptations", [said, gains, Figure("audit", caption, draw)])


def _shares(study: Exhibits, money: str) -> Section:
    if study.shares is None:
        mend = "supplypact share does it for one product" if study.product.name else "use supplypact share"
        return Section("Sharing the savings", [f"Valuing every coalition of this chain takes long: {mend}."])
    said = shares_section.shares(shares := _alike_merged(study.shares))
    if (by_rule := shares.to_frame()).shape[1] < 2:
        return replace(said, blocks=[*said.blocks, *["These rules all give the same split."] * by_rule.shape[1]])
    frame = pd.concat([study.deal.owners["gain"].rename("this deal"), by_rule], axis=1)
    figure = Figure("shares", "Each firm's gain under each rule.", partial(charts.bars, frame, f"gain, {money}"))
    return replace(said, blocks=[*said.blocks, figure])


def _alike_merged(shares: Shares) -> Shares:
    """Rules that give the same split, as one rule with all their names."""
    frame, alike = shares.to_frame(), dict[str, list[str]]()
    for rule in frame.columns:
        same = (first for first in alike if np.allclose(frame[first], frame[rule], 0, 1e-5 * abs(shares.savings)))
        alike.setdefault(next(same, rule), []).append(rule)
    merged = {listing(rules): shares.rules[first] for first, rules in alike.items()}
    return replace(shares, rules=merged | dict.fromkeys(shares.reasons))
