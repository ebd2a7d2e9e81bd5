"""The audit in words. A property never reads as a plain pass unless all that could break it was tried."""

from collections.abc import Mapping
from typing import Any

from supplypact.audits.findings import Audit, Finding, GroupFinding
from supplypact.phrases import listing
from supplypact.report.document import ReportTable, Section, number, shown

GLOSSES = {
    "deviation": "Nash equilibrium (no firm gains by leaving the plan)",
    "participation": "Individual rationality (no firm is worse off than today)",
    "budget": "Budget balance (the payments sum to zero)",
    "truthfulness": "Incentive compatibility (no firm gains by misreporting its costs)",
    "collusion": "Collusion-proofness (no two firms gain by misreporting together)",
    "core": "The core (no group of firms does better on its own)",
    "free_riding": "No free riding (no firm does better by staying out while the others sign)",
}
BASELINES = {"constant_mean": "forecasting the mean", "mmse": "the best forecast from what it sees"}


def audit(audited: Audit, period: str, *, table: bool = False) -> Section:
    said: list[Any] = [f"{GLOSSES[key]}: {words}" for key, words in statements(audited, period).items()]
    said += rationing(audited, period).blocks if table else []
    return Section("Does it hold?", [*said, *[audit_gains(audited)] * table])


def statements(audited: Audit, period: str) -> dict[str, str]:
    """What was found of each property."""
    budget = audited.budget
    outsider = f"{'must add' if budget.deficit > 0 else 'is left with'} {number(abs(budget.deficit))} a {period}"
    return {
        "deviation": _deviation(audited, period),
        "participation": _passed(audited.participation, audited, period)
        or f"FAILS. {_gain(audited.participation, period)} by walking away.",
        "budget": "holds." if budget.holds else f"FAILS. Someone outside {outsider}.",
        "truthfulness": _passed(audited.truthfulness, audited, period) or _lie(audited, period),
        "collusion": _passed(audited.collusion, audited, period) or _collusion(audited.collusion, period),
        "core": _passed(audited.core, audited, period)
        or f"FAILS. {_gain(audited.core, period)} by leaving the others out.",
        "free_riding": _passed(audited.free_riding, audited, period)
        or f"FAILS. {_gain(audited.free_riding, period)} more by staying out.",
    }


def audit_gains(audited: Audit) -> ReportTable:
    names = {"deviation": "gain from deviating", "participation": "from walking away", "truthfulness": "from lying"}
    gains = audited.to_frame().rename(columns=names)
    return ReportTable("audit", gains.mask(gains.abs() < audited.tolerance / 100, 0.0))


def _passed(finding: Finding | GroupFinding, audited: Audit, period: str) -> str | None:
    """The words for a property that did not fail."""
    if finding.holds is None:
        return f"{'NOT SETTLED' if finding.searched else 'NOT TESTED'}, as {finding.reason}."
    if not finding.holds:
        return None
    said = (
        f"holds, as {finding.reason}."
        if finding.reason
        else f"holds{f' for {finding.searched}' if finding.searched else ''}."
    )
    largest = max(finding.gains.values(), default=0.0) if isinstance(finding, Finding) else finding.gain or 0.0
    return (
        f"{said} {_gain(finding, period)}, which is within the sampling error." if largest > audited.tolerance else said
    )


def _gain(finding: Finding | GroupFinding, period: str) -> str:
    if isinstance(finding, Finding):
        name = finding.most_tempted
        who, gain, unbounded = f"{name} gains", finding.gains[name], finding.firms[name].get("unbounded")
    else:
        who = f"{listing(finding.firms)} gain{'s' * (len(finding.firms) == 1)}"
        gain, unbounded = finding.gain or 0.0, finding.unbounded
    return f"{who} {number(gain)} a {period}{' and more, without limit,' if unbounded else ''}"


def _deviation(audited: Audit, period: str) -> str:
    finding = audited.deviation
    said = (
        _passed(finding, audited, period)
        or f"FAILS. {_gain(finding, period)} by changing its own decision{_change(finding)}."
    )
    if audited.inspection and (rate := audited.inspection.least_rate) != 0:
        stake = "a cheat loses the deal for good" + " and pays the fine" * bool(audited.inspection.fine)
        said += f" Inspecting {rate:.2%} of orders sustains it, if {stake}." if rate else " No inspection deters that."
        if rate and audited.inspection.untimed:
            said += " That is for a firm that cheats always or never; one that picks its moments is NOT TESTED."
    if secrets := audited.secrets:
        name = max(secrets, key=secrets.__getitem__)
        said += f" By a change that it hides, {name} gains {number(secrets[name])}, so orders must be checked."
    if switching := {name: firm for name, firm in finding.firms.items() if "baseline" in firm}:
        name = max(switching, key=lambda each: switching[each]["baseline_gain"])
        gain, how = number(switching[name]["baseline_gain"]), BASELINES[switching[name]["baseline"]]
        said += f" By dropping its forecaster for {how}, {name} gains {gain} if demand keeps its mean and pattern."
    return said


def _change(deviation: Finding) -> str:
    firm = deviation.firms[deviation.most_tempted]
    if (
        firm["unbounded"]
        or "sites" in firm["decision"]
        or ("forecast" in firm["decision"] and "reorder_point" not in firm["decision"])
    ):
        return ""
    decision = {key: shown(value) for key, value in firm["decision"].items()}
    if decision.get("echelon_base_stock") == decision.get("base_stock"):
        decision.pop("echelon_base_stock", None)
    levels = [f"{key.replace('_', ' ')} {level}" for key, level in decision.items()]
    inflated = firm["decision"].get("order", 0.0) > 1.001 * firm["decision"].get("quantity", float("inf"))
    return (
        f", to {listing(levels)}{': an inflated order, to get more of a scarce capacity' * inflated}" if levels else ""
    )


def _lie(audited: Audit, period: str) -> str:
    lies = audited.truthfulness
    lie = lies.firms[lies.most_tempted]
    if lie["factor"] == 1:
        said = f"FAILS. {_gain(lies, period)} by another report, for some types of the others."
    else:
        then = " and then abusing the terms" if lie["unbounded"] else ""
        harm = number(max(lie["cost_to_chain"], 0.0))
        said = f"FAILS. {_gain(lies, period)} by claiming {_claim(lie)}{then}, which costs the chain {harm}."
    if audited.advice is None:
        return f"{said} Add its true rates to its 'beliefs'."
    efficiency = audited.advice["efficiency"]
    keeps = "" if efficiency is None else f", which keeps {efficiency:.0%} of the savings on average"
    return f'{said} Use protocol = "{audited.advice["protocol"]}"{keeps}.'


def _claim(lie: Mapping[str, Any]) -> str:
    what = "costs" if lie["rate"] == "all" else lie["rate"].replace("_", " ")
    if lie["factor"] is not None:
        return f"{lie['factor']:.2g} times its true {what}"
    if lie["rate"] == "demand":
        return _rates({"demand": lie["report"]["demand"]})
    if lie["rate"] == "all":
        return _rates(lie["report"])
    article = "an" if what[0] in "aeio" else "a"
    return f"{article} {what} of {number(lie['report'][lie['rate']])} where it has none"


def _rates(report: Mapping[str, Any]) -> str:
    said = [f"{rate.replace('_', ' ')} {value:.3g}" for rate, value in report.items() if rate != "demand"]
    return (
        listing([*said, *([f"demand ({demand_words(report['demand'])})"] if "demand" in report else [])]) or "no costs"
    )


def demand_words(demand: Mapping[str, Any]) -> str:
    """A demand's table in a few words."""
    numbers = [f"{key} {value:.4g}" for key, value in demand.items() if isinstance(value, int | float)]
    values = [f"{listing([f'{each:.4g}' for each in demand['values']], 3)}"] if "values" in demand else []
    return ", ".join([demand["kind"], *values, *numbers])


def rationing(audited: Audit, period: str) -> Section:
    """Whether orders are inflated. It is empty where no capacity is rationed."""
    gloss = "Honest orders (no buyer gains by inflating its order)"
    said = [f"{gloss}: {_rationing(audited.rationing, period)}"] if audited.rationing else []
    return Section("Rationing", said, said)


def _rationing(finding: Finding, period: str) -> str:
    if finding.holds:
        return f"holds under {finding.searched}."
    firm = finding.firms[finding.most_tempted]
    return (
        f"FAILS under {finding.searched}. {_gain(finding, period)} by ordering {number(firm['order'])} where it wants "
        f"{number(firm['wanted'])}, and gets {number(firm['received'])}. This is the rationing game: such orders "
        'overstate demand to the supplier, and feed the bullwhip effect. Use allocation = "uniform" or "priority".'
    )


def _collusion(finding: GroupFinding, period: str) -> str:
    claims = "; ".join(
        f"{name} stays honest" if name in finding.honest else f"{name} claims {_rates(report)}"
        for name, report in (finding.reports or {}).items()
    )
    return f"FAILS. {_gain(finding, period)} together: {claims}."
