"""From a demand history to a calendar and an ARMA process for the departures from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from supplypact.chain.demand import Arma
from supplypact.chain.filters import Array
from supplypact.errors import InputError, warn
from supplypact.history.arma import fit_arma
from supplypact.history.diagnostics import describe_fit, doubts
from supplypact.history.record import History
from supplypact.history.seasonality import Calendar, Calendars, Treatment, choose_treatment
from supplypact.phrases import counted
from supplypact.results import Result

FEWEST_PERIODS = 12
MOST_PERIODS = 3000
FORECAST_GAIN, ERROR_GAIN = 0.3, 0.08


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """A demand history's fitted calendar (trend and season), and the ARMA process of the departures from it.

    ``demand`` is that process, moved and scaled to the level that the history ends at. ``errors`` are those of its
    one-step forecasts, for the last periods of the history. ``shocks`` are the same in units of the calendar's spread.
    """

    history: History
    demand: Arma
    treatment: Treatment
    ahead: int
    aicc: float
    diagnostics: tuple[str, ...]
    usual_departure: float
    spread: float
    errors: Array
    shocks: Array

    def calendar(self, values: Array) -> Calendar:
        """Return the calendar for ``values``, which continue the history, relative to this fit's mean and spread."""
        expected, spread, settling = self.treatment.lay(values, self.ahead, len(values) + self.ahead)
        return Calendar(expected + self.usual_departure, spread / self.spread, settling)

    def to_dict(self) -> dict[str, Any]:
        return {
            "history": summarise(self.history),
            "demand": self.demand.to_dict(),
            "calendar": {
                "description": self.treatment.describe(),
                "ahead": self.ahead,
                **vars(self.treatment),
            },
            "aicc": self.aicc,
            "diagnostics": self.diagnostics,
        }

    def _plotted(self) -> tuple[pd.DataFrame, str]:
        return self.to_frame(), "line"

    def to_frame(self) -> pd.DataFrame:
        """Return a row per fitted period: the demand, its one-step forecast, and the calendar's part in that."""
        history = latest(self.history)
        expected = self.calendar(history.values).expected[: len(history.values)]
        errors = np.append(np.full(len(expected) - len(self.errors), np.nan), self.errors)
        return history.to_frame().assign(forecast=history.values - errors, calendar=expected).set_index("period")


class RecentErrors:
    """Tracks the smoothed size of one-step forecast errors, relative to their mean in the fitted periods.

    The errors are those of exponential smoothing, which unlike the fit's own die away after a lasting change of level.
    """

    def __init__(self, fit: Fit) -> None:
        self._fitted, self._count = len(latest(fit.history).values), 0
        self._forecast: float | None = None
        self._recent = self._usual = 0.0

    def see(self, t: int, departure: float, spread: float) -> float:
        """Take in period ``t``'s departure from the calendar and its ``spread``, and return the ratio."""
        if self._forecast is None:
            self._forecast = departure
            return 1.0
        error = departure - self._forecast
        self._forecast += FORECAST_GAIN * error
        self._count += 1
        self._recent += max(ERROR_GAIN, 1 / self._count) * (abs(error) / spread - self._recent)
        if t < self._fitted:
            self._usual += (abs(error) / spread - self._usual) / self._count
        return self._recent / self._usual if self._usual else 1.0


def summarise(history: History) -> dict[str, Any]:
    values = history.values
    totals = {"periods": len(values), "total": float(values.sum()), "mean": float(values.mean())}
    span = {"first": history.labels[0], "last": history.labels[-1]}
    return totals | span | {key: getattr(history, key) for key in ("period", "source", "column", "notes")}


def check_usable(history: History) -> None:
    values = latest(history).values
    if len(values) < FEWEST_PERIODS:
        raise InputError(
            f"{history.source}: the history is too short, at {counted(len(values), history.period)}; "
            f"give at least {FEWEST_PERIODS}, from a longer export or with a finer --every"
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"{history.source}: {history.column!r} is constant at {values[0]:g}, so there is nothing to forecast "
            "and no stock at risk; pick the demand with --column"
        )
    if not 1e-12 < np.abs(values).max() < 1e14:
        raise InputError(f"{history.source}: demand reaches {np.abs(values).max():g}; count it in other units")
    if len(values) < len(history.values):
        warn(f"Only the last {MOST_PERIODS:,} periods of the history are used.")


def latest(history: History) -> History:
    """Return the last periods of a history, which are the ones that are fitted."""
    return history.part(-MOST_PERIODS)


def fit_history(history: History, ahead: int = 1, calendar: Calendars = "auto") -> Fit:
    """Choose a calendar that is fixed ``ahead`` periods in advance, and fit the departures from it."""
    check_usable(history)
    values = latest(history).values
    treatment = choose_treatment(values, history.season, ahead, calendar)
    if calendar in ("season", "both") and treatment.season == 1:
        raise InputError(f"{history.source}: seasonality needs dates and two full cycles; use calendar 'auto'")
    laid = treatment.lay(values, ahead, len(values) + 1)
    departures = treatment.departures(values, laid)[laid.settling :]
    usual, spread = float((values - laid.expected[:-1])[laid.settling :].mean()), float(laid.spread[-1])
    if departures.std() * spread <= 1e-9 * values.std():
        raise InputError(
            f"{history.source}: demand follows {treatment.describe()} exactly, so there is nothing left to forecast"
        )
    arma = fit_arma(departures - departures.mean())
    level = values[-max(treatment.season, 12) :].mean() if treatment.trend or treatment.proportional else usual
    demand = Arma(mean=float(level), shock_sd=spread * arma.shock_sd, ar=arma.ar.tolist(), ma=arma.ma.tolist())
    concerns = doubts(history, treatment, values, arma)
    for concern in concerns:
        warn(concern)
    said = (*describe_fit(history, treatment, demand, arma), *concerns)
    return Fit(
        history,
        demand,
        treatment,
        ahead,
        arma.aicc,
        said,
        usual,
        spread,
        arma.residuals * laid.spread[laid.settling : -1],
        arma.residuals,
    )
