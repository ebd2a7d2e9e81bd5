"""A firm's ordering rule, in words and as formulas for a spreadsheet."""

from collections.abc import Iterable, Iterator, Mapping
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.chain.links import Link
from supplypact.phrases import counted, listing
from supplypact.report.document import ReportTable, Section, number
from supplypact.settlement.contract_runs import Followed
from supplypact.settlement.signed_contract import SignedContract
from supplypact.settlement.worksheet import Term, Worksheet

TITLE = "Your ordering rule"
DIGITS = 7
MANY = 20
"""The mean demand from which a whole unit hardly matters."""


def figure(value: float) -> str:
    """As a spreadsheet takes it: no separators, and no exponent."""
    return np.format_float_positional(value + 0.0, DIGITS, fractional=False, trim="-")


def weighted_sum(constant: float, terms: Iterable[Term]) -> str:
    parts = [figure(constant)] * bool(constant)
    for weight, column, lag in terms:
        if weight:
            times = "" if (size := figure(abs(weight))) == "1" else f"{size}*"
            parts.append(f"{'-' if weight < 0 else '+'} {times}{column}" + f"[{lag}]" * bool(lag))
    written = " ".join(parts).removeprefix("+ ")
    return "-" + written[2:] if written.startswith("- ") else written or "0"


def lines(kind: str, rows: Mapping[str, str]) -> ReportTable:
    """Names, each with a ``formula`` or a ``meaning``."""
    return ReportTable(kind, pd.DataFrame({"": list(rows.values())}, pd.Index(list(rows), name="name")))


class Rule(NamedTuple):
    """A rule in ``words``, and as a spreadsheet: the ``inputs`` with their meanings, the ``steps`` with their formulas,
    and the ``earlier`` figures of its columns. For one season it has no inputs."""

    words: str
    inputs: dict[str, str]
    steps: dict[str, str]
    earlier: dict[str, list[float]]
    notes: list[str]


def season_rule(contract: SignedContract, name: str) -> Rule:
    retailer, quantity, before = contract.names[0], contract.agreed.quantity or 0.0, contract.status_quo.quantity or 0.0
    said = f"{figure(quantity)} units before the season, in place of today's {number(before)}."
    words = f"Order {said}" if name == retailer else f"Supply what {retailer} orders: {said}"
    return Rule(words, {}, {"order": figure(quantity)}, {}, [])


def ordering_rule(contract: SignedContract, example: Followed, name: str) -> Rule:
    """``example`` runs through the warm-up, and then through one period of usual demand."""
    chain, period, columns = example.operation.chain, contract.period, example.columns(name)
    sheet = Worksheet.of(example.operation, name)
    steps = {step: weighted_sum(sheet.constant(step), terms) for step, terms in sheet.steps.items()}
    meanings = _inputs(contract, chain, sheet, name)
    earlier = {column: _earlier(columns[column], count, sheet.usual[column]) for column, count in sheet.memory.items()}
    rounding = ["You may round the order to whole units."] * (chain.means[name] >= MANY and not chain[name].batches)
    working = ["The column 'inferred' is a working figure: it can be far from real sales, or negative."]
    return Rule(
        f"Each {period}, once you have received and shipped, {_in_words(contract, chain, name)}{_split(chain, name)}"
        + "".join(f" {each}" for each in _timing(contract, chain, name)),
        meanings,
        steps | _order_steps(contract, chain, name),
        {column: each for column, each in earlier.items() if each},
        [*rounding, *working * ("inferred" in steps), *_start(contract, example, name, columns, meanings)],
    )


def rule_section(contract: SignedContract, rule: Rule) -> Section:
    if not rule.inputs:
        return Section(TITLE, [rule.words])
    period = contract.period
    back = f" A name with [2] after it is that column's figure of 2 {period}s earlier." * bool(rule.earlier)
    said: list[str | ReportTable] = [
        rule.words,
        f"Your workbook has a row for each {period}. You fill in:",
        lines("meaning", rule.inputs),
        f"It then works out these columns.{back}",
        lines("formula", {step: f"= {formula}" for step, formula in rule.steps.items()}),
    ]
    if rule.earlier:
        until = f"up to {contract.follows}" if contract.follows else "before the start"
        figures = lines("formula", {column: _in_a_row(each) for column, each in rule.earlier.items()})
        said += [f"Begin with these figures for the {period}s {until}, oldest first:", figures]
    return Section(TITLE, [*said, *rule.notes])


def rules_section(contract: SignedContract, rules: Mapping[str, Rule], file: str) -> Section:
    """The first product's rule in full, as the key to the ``file`` that has them all."""
    product, rule = next(iter(rules.items()))
    if not product:
        return rule_section(contract, rule)
    said = [f"Each product has its own rule, in the workbook and on its row of {file}. This is the one for {product}."]
    inputs = {column: meaning for each in rules.values() for column, meaning in each.inputs.items()}
    more = {column: meaning for column, meaning in inputs.items() if column not in rule.inputs}
    others: list[str | ReportTable] = ["Some other products' rules also need:", lines("meaning", more)] if more else []
    return Section(f"{TITLE}s", [*said, *rule_section(contract, rule).blocks, *others])


def rules_table(rules: Mapping[str, Rule], unit_values: Iterable[float]) -> ReportTable:
    """A row for each product."""
    parts: list[list[Any]] = [
        [{"unit_value": value} for value in unit_values],
        [rule.steps for rule in rules.values()],
        [{f"earlier {column}": _in_a_row(each) for column, each in rule.earlier.items()} for rule in rules.values()],
        [{"in words": rule.words, "notes": " ".join(rule.notes) or None} for rule in rules.values()],
    ]
    frame = pd.concat([pd.DataFrame(rows, pd.Index(rules, name="product")) for rows in parts], axis=1)
    return ReportTable("rules", frame.dropna(axis=1, how="all"))


def todays_rule(contract: SignedContract, name: str) -> str:
    """The rule in words that a firm would follow with no deal."""
    today = contract.model_copy(update={"agreed": contract.status_quo})
    return _in_words(today, today.chain(today.agreed), name)


def _in_words(contract: SignedContract, chain: Chain, name: str) -> str:
    rule, period = contract.agreed.rules[name], contract.period
    position = "your stock, less your backlog, plus all that you have on order"
    if rule.echelon and chain.buyers[name]:
        position += ", with the same for all firms below you added,"
    if any(link.notice for link in chain.outbound[name]):
        position += ", less the frozen orders that you are committed to,"
    if (rule.stock_gain, rule.pipeline_gain) != (1, 1):
        return "order what you forecast, and a part of what your stock and open orders fall short of their targets."
    if rule.reorder_point:
        point = number(rule.offset - rule.gap)
        return f"see whether {position} is {point} or less. If so, order enough to bring it to {number(rule.offset)}."
    if not rule.forecast_gain:
        return f"order enough to bring {position} up to {number(rule.offset)}."
    source = {
        "orders": "the orders that you receive" if chain.buyers[name] else "your customers' demand",
        "shared": "the customers' demand, which you are shown",
        "inferred": "the customers' demand, which you work out from the orders that you receive",
    }[rule.information]
    if not rule.horizon:
        return f"order enough to bring {position} up to {number(rule.offset)}."
    ahead = f"{rule.horizon} {period}s" if rule.horizon > 1 else period
    return (
        f"forecast the next {ahead} from {source}. Order enough to bring {position} up to that forecast plus a "
        f"safety stock of {number(rule.offset)}."
    )


def _split(chain: Chain, name: str) -> str:
    links = chain.inbound[name]
    if len(links) == 1 and links[0].ratio == 1:
        return ""
    parts = [f"{link.supplier or 'the outside source'} for {link.ratio:.4g}" for link in links]
    return f" For each unit of the order, ask {listing(parts, len(parts))}."


def _timing(contract: SignedContract, chain: Chain, name: str) -> Iterator[str]:
    """Say when a firm orders, and when its own and its buyers' frozen orders fall due."""
    stage, period = chain[name], contract.period
    if stage.review > 1:
        first = (stage.review_phase - len(contract.streams[0].history)) % stage.review + 1
        yield f"Order only every {stage.review} {period}s, from {period} {first} of the contract."
    if closed := contract.closed_days(name):
        days = listing([str(day) for day in closed])
        waits = "; an order that was due then waits for the next open day" * (stage.review > 1)
        yield f"Do not order when you are closed, which is {period} {days} of the contract and weekly from then{waits}."
    for link in chain.inbound[name]:
        if link.frozen:
            supplier, wait = link.supplier or "the outside source", counted(link.frozen, period)
            yield f"An order to {supplier} cannot be changed, and is due for shipping {wait} after it arrives there."
    for link in chain.outbound[name]:
        if link.frozen:
            yield f"An order from {link.buyer} is owed only from {counted(link.frozen, period)} after it reaches you."


def _arrived(link: Link, period: str) -> str:
    """Name the order that a supplier plans by. One that is frozen for longer than it looks ahead waits until then."""
    if waited := link.frozen - link.notice:
        return f"the order that reached you from {link.buyer} {counted(waited, period)} ago"
    return f"the order that reaches you from {link.buyer}"


def _inputs(contract: SignedContract, chain: Chain, sheet: Worksheet, name: str) -> dict[str, str]:
    buyers, used = chain.buyers[name], {term.column for terms in sheet.steps.values() for term in terms}
    links, period = chain.outbound[name], contract.period
    arrived = [_arrived(link, period) for link in links]
    known = {
        "demand": f"the orders that reach you from {listing(buyers)}" if buyers else "what your customers ask for",
        "customer_demand": "the customers' demand, as your buyers pass it on, in your own units",
        "new_orders": ", plus ".join(arrived),
        **{f"orders_{place}": order for place, order in enumerate(arrived, 1)},
    }
    meanings = {column: meaning for column, meaning in known.items() if column in used - set(sheet.steps)}
    meanings |= {
        "net_stock": "your stock after shipping, less what you still owe",
        "on_order": "all that you have ordered and not yet received, before this order",
    }
    if notice := max((link.notice for link in links), default=0):
        meanings["committed"] = f"your buyers' frozen orders that fall due in the {counted(notice, period)} after this"
    if chain[name].review > 1 or contract.closed_days(name):
        meanings["order_day"] = f"1 in a {period} in which you order, and otherwise 0"
    if contract.agreed.rules[name].echelon and buyers:
        meanings["net_stock"] += ", plus the stock, less backlog, and open orders of all firms below, once they order"
    if contract.is_adjusted(name):
        meanings["adjustment"] = (
            f"for seasonality, trend and recent errors: the trustee sends it once the {contract.period}'s demand is in"
        )
    return meanings


def _order_steps(contract: SignedContract, chain: Chain, name: str) -> dict[str, str]:
    rule, stage = contract.agreed.rules[name], chain[name]
    terms = [Term(rule.forecast_gain, "forecast"), Term(contract.is_adjusted(name), "adjustment")]
    terms += [Term(-rule.stock_gain, "net_stock"), Term(-rule.pipeline_gain, "on_order")]
    terms += [Term(rule.pipeline_gain * any(link.notice for link in chain.outbound[name]), "committed")]
    order = "need" if contract.returns or stage.batches else "MAX(need, 0)"
    if stage.minimum_order:
        order = f"MAX({order}, {figure(stage.minimum_order)})"
    if stage.order_multiple:
        order = f"CEILING({order}, {figure(stage.order_multiple)})"
    if isfinite(stage.largest_order):
        order = f"MIN({order}, {figure(stage.largest_order)})"
    need = weighted_sum(rule.offset, terms)
    if stage.batches:
        need = f"ROUND({need}, 6)"  # or a need of 1e-15 would order a whole lot
        otherwise = "MIN(need, 0)" if contract.returns and not rule.gap else "0"
        order = f"IF({f'need >= {figure(rule.gap)}' if rule.gap else 'need > 0'}, {order}, {otherwise})"
    if stage.review > 1 or contract.closed_days(name):
        order = f"IF(order_day > 0, {order}, 0)"
    return {"need": need, "order": order}


def _earlier(values: Array, count: int, usual: float) -> list[float]:
    return list(np.append(np.full(count, usual), values[:-1])[len(values) - 1 :].tolist())


def _in_a_row(values: list[float]) -> str:
    shown = [figure(each) for each in values]
    return f"{shown[0]} in each of the {len(shown)}" if len(shown) > 1 and len(set(shown)) == 1 else ", ".join(shown)


def _start(
    contract: SignedContract, example: Followed, name: str, columns: Mapping[str, Array], inputs: Iterable[str]
) -> Iterator[str]:
    firm, period = example.firms[name], contract.period
    entry = firm.entries[-1]
    given = {column: values[-1] for column, values in columns.items()} | entry._asdict()
    supposed = listing([f"{column} {figure(given[column])}" for column in inputs], len(given))
    yield f"To test the spreadsheet: a first {period} with {supposed} gives an order of {number(entry.due)}."
    chain = example.operation.chain
    if any(map(chain.infers, chain.inbound[name])):
        left, demand = (
            entry.net_stock + entry.on_order - entry.committed,
            sum(entry.asked) if firm.buyers else given["demand"],
        )
        less = ", less committed," * ("committed" in inputs)
        yield (
            f"In that test net_stock and on_order{less} add up to {figure(left)}, once a demand of {figure(demand)} is "
            f"taken off your starting position of {figure(left + demand)}. Bring your stock, less backlog, plus open "
            f"orders{less} to that position beforehand, outside these figures, or a supplier will take the difference "
            "for demand."
        )
