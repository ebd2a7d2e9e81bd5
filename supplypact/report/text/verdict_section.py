"""The verdict in words."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from supplypact.audits.findings import Audit
from supplypact.phrases import counted, listing
from supplypact.report.document import Bullet, ReportTable, Section, number, roughly

OPTIONS = {
    "status_quo": "keeping today's rules",
    "alone": "each retuning its own rules",
    "today": "keeping today's rules",
    "constant_mean": "each forecasting the mean",
    "mmse": "each making the best forecast of its own orders",
    "own_best": "using the best of today's rules and the plain forecasts for each product",
}
TESTS = {
    "deviation": "a firm gains by leaving the plan",
    "participation": "a firm is worse off than today",
    "budget": "the payments need an outside sponsor",
    "truthfulness": "a firm gains by misreporting its costs",
    "collusion": "two firms gain by misreporting together",
    "core": "a group of firms does better on its own",
    "free_riding": "a firm does better by staying out while the others sign",
}


REMEDIES = {
    "truthfulness": "That is no bar if the firms' rates are verified before signing.",
    "collusion": "That is no bar if the firms' rates are verified before signing.",
    "core": "That is no bar, as each still gains, but the group may ask for more.",
    "free_riding": "That is no bar if all sign at once; 'supplypact share' tells whether any split prevents it.",
}
"""Why a failed finding does not stop a deal."""
STEPS = {
    "stock_outs": "for suppliers' stock-outs, which the plan leaves out",
    "history": "for how the plans would have done in the history",
    "backtest": "for how such a deal did in a backtest on the last third of the history",
    "no_deal": "that the firms can save with no deal",
}


def verdict(given: Mapping[str, Any]) -> Section:
    """Write the verdict from its JSON."""
    reasons = [Bullet(reason) for reason in given["reasons"]]
    brief = [*_saving(given), *breakdown(given), *reasons, *_overruled(given), *pilot(given)]
    return Section(f"Verdict: {given['advice']}", [*brief, *_firms(given)], brief)


def breakdown(given: Mapping[str, Any]) -> Iterator[str]:
    """Show how the plan's saving leads to the verdict's, where the two differ."""
    if steps := {key: step for key, step in given["breakdown"].items() if key != "planned"}:
        planned = given["breakdown"]["planned"]
        shown = partial(number, largest=10 * max(map(abs, [planned, given["saving"]["mean"], *steps.values()])))
        moves = [f"{'plus' if step > 0 else 'less'} {shown(abs(step))} {STEPS[key]}" for key, step in steps.items()]
        yield (
            f"It adds up so: the plan saves {shown(planned)} a {given['period']}, which the payments share out; "
            f"{'; '.join(moves)}."
        )


def pilot(given: Mapping[str, Any]) -> Iterator[str]:
    if not (plan := given["pilot"]):
        return
    period, count = given["period"], len(plan["products"])
    which = f" on {counted(count, 'product')} ({listing(plan['products'])})" if count else ""
    wait = f", after {counted(plan['run_in'], period)} that do not count" * bool(plan["run_in"])
    shows = "the firms' own accounts then show" if plan["own_accounts"] else "'settle' then shows"
    yield (
        f"Pilot: run the deal{which} for {counted(plan['periods'], period)}{wait}. Sign if {shows} a "
        f"saving of at least {roughly(plan['mark'])}{_unit(given)} a {period}, before any adoption costs. A deal as "
        f"good as expected passes with a chance of {plan['chance_to_pass']:.0%}, and a worthless one with "
        f"{plan['chance_if_worthless']:.0%}."
    )


def saving_range(sums: Mapping[str, float]) -> str:
    """Word the 80% range of a saving. Beside a loss, each end says whether it is a loss."""
    low, high = sums["low"], sums["high"]
    if low == high:
        return ""
    if sums["mean"] > 0:
        return f" (80% range {roughly(low)} to {roughly(high)})"
    best = f"a saving of {roughly(high)}" if high > 0 else f"a loss of {roughly(abs(high))}"
    return f" (80% range from a loss of {roughly(abs(low))} to {best})"


def doubts(audit: Audit) -> Iterator[tuple[str, str]]:
    """Each finding that failed or was not settled, in a line."""
    if audit.unsettled:
        yield "unsettled", f"NOT SETTLED: {audit.unsettled}."
    for key, fault in TESTS.items():
        finding = getattr(audit, key)
        if audit.unsettled and getattr(finding, "reason", None) == audit.unsettled:
            continue
        if finding.holds is None:
            yield key, f"NOT {'SETTLED' if finding.searched else 'TESTED'}: whether {fault}."
        elif not finding.holds:
            yield key, f"The audit FAILS: {fault}."


def remedy(audit: Audit, key: str) -> str:
    """Say why a finding that failed does not stop the deal."""
    return REMEDIES.get(key, "") if getattr(audit, key).holds is False else ""


def assurance(audit: Audit) -> str:
    """For terms that hold."""
    said = "No firm expects to be worse off than today"
    if audit.deviation.reason:
        return f"{said}. The plan must be enforced, by checking orders."
    if audit.secrets or any("baseline" in firm for firm in audit.deviation.firms.values()):
        return f"{said}. One could gain by a hidden change or another forecaster, so orders must be checked."
    return f"{said}, and none gains by leaving the plan."


def _saving(given: Mapping[str, Any]) -> Iterator[str]:
    saving, yearly = given["saving"], given["yearly_saving"]
    if not any(saving.values()):
        return
    amounts = [
        f"{roughly(abs(sums['mean']))}{_unit(given)} a {period}{saving_range(sums)}"
        for period, sums in ({given["period"]: saving} | ({"year": yearly} if yearly else {})).items()
    ]
    yield f"The deal {'saves' if saving['mean'] > 0 else 'LOSES'} {', or '.join(amounts)}."
    yield f"That is against the firms' best option with no deal: {OPTIONS[given['against']]}."


def _overruled(given: Mapping[str, Any]) -> Iterator[str]:
    if found := sorted(given["overruled"], key=lambda each: each["on_paper"]):
        option, on_paper, margin = found[0].values()
        beside = f"{roughly(-on_paper)} less" if on_paper < 0 else f"only {roughly(on_paper)} more"
        others = "; ".join(OPTIONS[each["option"]] for each in found[1:])
        yield (
            f"Overruled: {OPTIONS[option]}. On paper that costs {beside} a {given['period']} than the deal, but "
            f"after the same allowances it costs {roughly(margin)} more.{f' Likewise {others}.' * bool(others)}"
        )


def _firms(given: Mapping[str, Any]) -> Iterator[str | ReportTable]:
    if given["firms"]:
        rows = {
            name: {"planned gain": each["planned_gain"], "expected gain": each["gain"]["mean"]}
            | {"low": each["gain"]["low"], "high": each["gain"]["high"], "chance_of_loss": each["chance_of_loss"]}
            for name, each in given["firms"].items()
        }
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(f"per {given['period']}")
        yield "Each firm's part of the plan's saving and of the verdict's, with payments, and its 80% range:"
        yield ReportTable("expected_gains", frame, ("chance_of_loss",))


def _unit(given: Mapping[str, Any]) -> str:
    return f" {given['currency']}" if given["currency"] else ""
