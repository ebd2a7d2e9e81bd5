"""What a fit shows and what it cannot, in plain words."""

import numpy as np
from scipy.special import chdtrc

from supplypact.chain.demand import Arma
from supplypact.chain.filters import Array
from supplypact.history.arma import ArmaFit
from supplypact.history.record import History
from supplypact.history.seasonality import Treatment

SHORT = 48


def autocorrelation(series: Array, lags: int) -> tuple[Array, float]:
    """Return the first autocorrelations and their Ljung-Box p-value."""
    centred, count = series - series.mean(), len(series)
    steps = np.arange(1, lags + 1)
    found = np.array([centred[lag:] @ centred[:-lag] for lag in steps]) / (centred @ centred)
    return found, float(chdtrc(lags, count * (count + 2) * np.sum(found**2 / (count - steps))))


def describe_fit(history: History, treatment: Treatment, demand: Arma, arma: ArmaFit) -> list[str]:
    period, order = history.period, f"ARMA({len(demand.ar)},{len(demand.ma)})"
    calendar = f"No {'trend' if _hides_seasons(history) else 'seasonality or trend'} is strong enough to plan by."
    if treatment.parts:
        calendar = (
            f"Demand has {treatment.describe()}. All firms know that pattern, and forecast the departures from it."
        )
    memory = max(np.abs(np.roots([1, *-arma.ar])), default=0.0)
    if memory > 0.65:
        fading = f"What lasts of a surprise halves in about {max(np.log(0.5) / np.log(memory), 2):,.0f} {period}s"
    else:
        fading = "Surprises fade quickly" if demand.ar or demand.ma else f"One {period} says nothing about the next"
    level, surprise = (f"{value:,.{_decimals(value)}f}" for value in (demand.mean, demand.shock_sd))
    size = f"The usual level is {level} a {period}, with surprises of about {surprise}."
    said = [calendar, f"{size} {fading}: {order}."]
    _, chance = autocorrelation(arma.residuals, min(max(history.season or 0, 10), len(arma.residuals) // 4))
    if chance < 0.01:
        said.append("The fit leaves some pattern unexplained (Ljung-Box p < 0.01), so predicted costs are rough.")
    return said


def _hides_seasons(history: History) -> bool:
    """Whether it is too short to learn its seasonality from."""
    return len(history.values) < 3 * (history.season or 0)


def _decimals(value: float) -> int:
    return max(2 - int(np.floor(np.log10(abs(value) or 1))), 0)


def _remedy_for_idle(history: History, values: Array) -> str:
    """Advise on intermittent demand: a later start, or longer periods if enough of them would be left."""
    start = int(np.argmax(values != 0))
    if np.mean(values[start:] == 0) < 0.2:
        return f" It starts only in {history.labels[start - len(values)]}; if it was launched then, fit it from there."
    in_longer = {"day": 7, "week": 4.35, "month": 3}.get(history.period)
    enough = in_longer and len(values) / in_longer >= SHORT / 4 and not history.labels[0].isdecimal()
    return " Sum it over longer periods with --every." if enough else ""


def doubts(history: History, treatment: Treatment, values: Array, arma: ArmaFit) -> list[str]:
    """List the reasons to take results from this history with care."""
    found = []
    if len(values) < SHORT:
        found.append(f"The history is short, at {len(values)} {history.period}s, so the fit is uncertain.")
    if history.season and _hides_seasons(history):
        needs = f"A season takes {3 * history.season} {history.period}s to learn"
        if treatment.season > 1:
            found.append(f"{needs} well, so this one is rough.")
        else:
            advice = " --calendar season fits one from two cycles." * (len(values) >= 2 * history.season)
            found.append(f"{needs}, so none was looked for.{advice}")
    if (idle := np.mean(values[~history.closed[-len(values) :]] == 0)) >= 0.2:
        found.append(
            f"Demand is intermittent: {idle:.0%} of {history.period}s have none, so normal forecast errors "
            f"describe it poorly.{_remedy_for_idle(history, values)}"
        )
    errors = np.abs(arma.residuals - np.median(arma.residuals))
    far = errors > 5 * max(1.4826 * np.median(errors), 0.2 * errors.mean())
    if (errors[far] ** 2).sum() > 0.25 * (errors**2).sum():
        worst = history.labels[int(errors.argmax()) - len(errors)]
        found.append(
            f"The history has {far.sum()} outlier(s), the largest in {worst}. They make up "
            f"{(errors[far] ** 2).sum() / (errors**2).sum():.0%} of the forecast error, and so inflate safety stocks."
        )
    return found
