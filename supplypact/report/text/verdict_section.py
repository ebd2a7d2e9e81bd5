"""The verdict in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from supplypact.audits.findings import Audit
from supplypact.report.document import Bullet, Section, roughly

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


def verdict(given: Mapping[str, Any]) -> Section:
    """``given`` is the verdict's JSON."""
    reasons = [Bullet(reason) for reason in given["reasons"]]
    return Section(f"Verdict: {given['advice']}", [*_saving(given), *reasons])


def doubts(audit: Audit) -> Iterator[tuple[str, str]]:
    """Each finding that failed or was not settled, in a line."""
    first_lie = "truthfulness" if audit.truthfulness.holds is False else "collusion"
    if audit.unsettled:
        yield "unsettled", f"NOT SETTLED: {audit.unsettled}."
    for key, fault in TESTS.items():
        finding = getattr(audit, key)
        if audit.unsettled and getattr(finding, "reason", None) == audit.unsettled:
            continue
        if finding.holds is None:
            yield key, f"NOT {'SETTLED' if finding.searched else 'TESTED'}: whether {fault}."
        elif not finding.holds:
            remedy = " Have the firms' rates verified before signing." * (key == first_lie)
            remedy += " 'supplypact share' tells whether any split prevents that." * (key == "free_riding")
            yield key, f"The audit FAILS: {fault}.{remedy}"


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
    unit, sign = f" {given['currency']}" if given["currency"] else "", 1 if saving["mean"] > 0 else -1
    amounts = []
    for period, sums in ({given["period"]: saving} | ({"year": yearly} if yearly else {})).items():
        ordered = sign * sums["mean"], *sorted([sign * sums["low"], sign * sums["high"]])
        mean, low, high = map(roughly, ordered)
        amounts.append(f"{mean}{unit} a {period}" + f" (80% range {low} to {high})" * (sums["low"] != sums["high"]))
    yield f"The deal {'saves' if sign > 0 else 'LOSES'} {', or '.join(amounts)}."
    yield f"That is against the firms' best option with no deal: {OPTIONS[given['against']]}."
