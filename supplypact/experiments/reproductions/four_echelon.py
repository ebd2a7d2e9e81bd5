"""Simple, Holt and Brown smoothing in a chain of four, after a shock and on real histories."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from supplypact.chain.forecasters import Brown, Holt, Ses, Smoothing
from supplypact.engines.estimates import Simulation, tally
from supplypact.engines.operation import Operation
from supplypact.errors import InputError
from supplypact.experiments.reproductions.comparison import Entry, compare, published
from supplypact.history.fit import check_usable, latest
from supplypact.history.reading import read_history
from supplypact.history.record import History
from supplypact.models.operating_chain import OperatingModel
from supplypact.report.document import Section
from supplypact.report.papers import four_echelon_sections
from supplypact.scenarios.case import Case
from supplypact.scenarios.files import HistoryLike
from supplypact.scenarios.scenario import Scenario
from supplypact.studies.commands import simulate

FIRMS = ("retailer", "wholesaler", "distributor", "producer")
SHOCKED = {"ses": Ses(alpha=0.33), "holt": Holt(alpha=0.3, beta=0.2), "brown": Brown(alpha=0.3)}
FITTED = {"ses": Ses(), "holt": Holt(), "brown": Brown()}
POLICY = {"kind": "smoothed", "safety_periods": 3, "pipeline_periods": 2, "stock_gain": 0.25, "pipeline_gain": 0.25}


def scenario(forecast: Smoothing, before: float = 4, shortage: str = "backlog") -> Scenario:
    """The shock experiment, from a steady state at demand ``before``."""
    rules = {"lead_time": 3, "holding_cost": 1, "forecast": forecast, "policy": POLICY}
    tables: dict[str, Any] = {
        "demand": {"kind": "step", "before": before, "after": 2 * before, "at": 151},
        "firms": [{"name": name, "supplier": up, **rules} for name, up in zip(FIRMS, (*FIRMS[1:], None), strict=True)],
        "simulation": {"periods": 250, "warm_up": 100, "replications": 1, "shortage": shortage},
    }
    return Scenario(**tables)


def usable(source: HistoryLike) -> History:
    history = source if isinstance(source, History) else read_history(source)
    check_usable(history)
    values = latest(history).values
    if values.min() < 0 or not values[len(values) // 2 :].std():
        raise InputError(f"{history.source}: demand must never be negative, and must vary in its second half")
    return latest(history)


def sections(histories: Sequence[History]) -> Iterator[Section]:
    paper = published("four-echelon")
    yield _shock(paper)
    yield _variance(paper["own_series"], histories or _public_histories())


def _mean(run: Simulation, firm: str, measure: str) -> float:
    mean = run.firms[firm][measure].mean
    assert mean is not None
    return mean


def _shock(paper: Any) -> Section:
    runs = {method: simulate(scenario(forecast), "mesa", trace=True) for method, forecast in SHOCKED.items()}
    punctual = {method: simulate(scenario(each, shortage="expedite"), "mesa") for method, each in SHOCKED.items()}

    def compared(printed: Mapping[str, Sequence[float]], measure: str) -> pd.DataFrame:
        return compare(
            Entry(f"{method}, {firm}", value, _mean(runs[method], firm, measure), 2)
            for method in runs
            for firm, value in zip(FIRMS, printed[method], strict=True)
        )

    peaks, stocks = compared(paper["peak_order"], "peak_order"), compared(paper["mean_on_hand"], "on_hand")
    deliveries = stocks[["printed", "computed"]].assign(
        with_no_late_supplier=[_mean(run, firm, "on_hand") for run in punctual.values() for firm in FIRMS]
    )
    traces = {method: run.trace for method, run in runs.items() if run.trace is not None}
    return four_echelon_sections.shock(paper["source"], peaks, stocks, deliveries, traces)


def variance_experiment(history: History, forecast: Smoothing) -> pd.DataFrame:
    """Fit the constants on the first half of a history, run through all of it, and measure the second half."""
    half = len(history.values) // 2
    case = Case(scenario(forecast.fitted(history.values[:half]), before=float(history.values[0])))
    operation = Operation.of(case.chain, {})
    model = OperatingModel(operation, case.rates, history.values[None], case.scenario.simulation, rng=0)
    stockouts = tally(model.run()[half:], operation).stockouts[:, 0].astype(int)
    firms = model.to_frame().query(f"period > {half}").groupby("firm", sort=False)
    bullwhip = firms["order"].var() / firms["incoming"].var()
    return pd.DataFrame({"stock": firms["on_hand"].mean(), "bullwhip": bullwhip, "stockouts": stockouts})


def _variance(printed: Any, histories: Sequence[History]) -> Section:
    runs = {
        (number, method): variance_experiment(history, forecast)
        for number, history in enumerate(histories, start=1)
        for method, forecast in FITTED.items()
    }
    each = pd.concat(runs, names=["series", "method"])
    relative = 100 * each["stock"] / each["stock"].groupby(["series", "method"]).transform("first")
    grouped = each.assign(stock=relative).groupby(["method", "firm"], sort=False)
    ours = grouped.agg({"stock": "mean", "bullwhip": "mean", "stockouts": "sum"})
    beside: dict[Any, Any] = {}
    for measure, values in ours.items():
        beside |= {measure: values, f"paper's {measure}": [x for method in FITTED for x in printed[measure][method]]}
    return four_echelon_sections.variance(histories, each, pd.DataFrame(beside))


def _public_histories() -> list[History]:
    from statsmodels.datasets import elec_equip, macrodata

    turnover, macro = elec_equip.load().data.iloc[:, 0], macrodata.load().data
    months = tuple(turnover.index.strftime("%Y-%m"))
    quarters = tuple(f"{year:.0f}Q{quarter:.0f}" for year, quarter in zip(macro["year"], macro["quarter"], strict=True))
    fred = "the Federal Reserve Bank of St. Louis's US data, shipped with statsmodels"
    spending = {"realcons": "consumption", "realinv": "investment", "realgovt": "federal spending"}
    return [
        History(turnover, months, "month", 12, "Eurostat's data, shipped with statsmodels", "electrical equipment"),
        *(History(macro[key], quarters, "quarter", 4, fred, name) for key, name in spending.items()),
    ]
