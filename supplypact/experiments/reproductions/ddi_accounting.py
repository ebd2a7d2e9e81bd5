"""The DDI papers' chain on the exact engine, and the papers' own way of counting its stock and bullwhip."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from supplypact.chain.demand import Arma
from supplypact.studies.commands import evaluate

Method = Literal["no_sharing", "sma", "wma"]

CONSTANT, HOLDING, BACKORDER = 10, 1, 2


@dataclass(frozen=True)
class Model:
    """A demand process, with the papers' L as ``lead`` and their N as ``window``."""

    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    lead: int = 5
    window: int = 12

    @property
    def demand(self) -> Arma:
        return Arma(mean=CONSTANT / (1 - sum(self.ar)), shock_sd=1, ar=self.ar, ma=self.ma)

    def scenario(self, forecast: dict[str, Any], **maker: Any) -> dict[str, Any]:
        firm = {"lead_time": self.lead + 1, "holding_cost": HOLDING, "backorder_cost": BACKORDER, "forecast": forecast}
        retailer = firm | {"name": "retailer", "supplier": "manufacturer"}
        return {"demand": self.demand, "firms": [retailer, firm | {"name": "manufacturer"} | maker]}

    def forecast(self, method: Method) -> dict[str, Any]:
        """Return a method's forecast table. Under ``wma`` both firms use the weights that forecast demand best."""
        if method == "no_sharing":
            return {"kind": "mmse"}
        forecast = {"kind": method, "window": self.window}
        if method == "wma":
            forecast["weights"] = _firms(self.scenario(forecast))["retailer"]["weights"]
        return forecast


def _firms(scenario: dict[str, Any]) -> Any:
    return evaluate(scenario).to_dict()["firms"]


@cache
def exact(model: Model, method: Method) -> Any:
    """Both firms' measures. A manufacturer that infers demand still has to cover the retailer's orders."""
    information = "orders" if method == "no_sharing" else "shared"
    return _firms(model.scenario(model.forecast(method), information=information))


def _with_papers_timing(model: Model, forecast: dict[str, Any]) -> Any:
    """Evaluate with the papers' timing: the retailer's orders cover L periods, the manufacturer's error L + 1."""
    return _firms(replace(model, lead=model.lead - 1).scenario(forecast, lead_time=model.lead + 1))


def mse(model: Model, method: Method) -> float:
    """The error that the papers mean: that of forecasting orders with no sharing, and else that of demand."""
    if method == "no_sharing":
        return float(_with_papers_timing(model, model.forecast(method))["manufacturer"]["net_stock_variance"])
    return float(exact(model, method)["retailer"]["net_stock_variance"])


def _shock_gain(model: Model) -> float:
    """S, the sum of demand's first L + 1 impulse-response weights."""
    return float(model.demand.process.shocks.run(np.eye(model.lead + 1)[0]).sum())


def inventory(model: Model, method: Method) -> float:
    """The papers' mean inventory: mean / 2 + z S sqrt(MSE)."""
    safety = ndtri(BACKORDER / (HOLDING + BACKORDER)) * _shock_gain(model) * mse(model, method) ** 0.5
    return float(model.demand.mean / 2 + safety)


def _with_journal_error(model: Model) -> Model:
    """The model with the journal's error in the MMSE orders: up to scale, the AR coefficients stand as MA ones."""
    return replace(model, ma=model.ar)


def slipped_mse(model: Model) -> float:
    """The mean squared error without sharing, under that error of the journal's."""
    return _shock_gain(model) ** 2 * float(
        exact(_with_journal_error(model), "no_sharing")["retailer"]["net_stock_variance"]
    )


def bullwhip(model: Model, method: Method) -> float:
    """The journal's ratios. For moving averages it takes beta, which is the ratio under uncorrelated demand."""
    if method == "no_sharing":
        return (_shock_gain(model) * _with_journal_error(model).demand.process.sd / model.demand.process.sd) ** 2
    white = replace(model, ar=(), ma=())
    return float(_with_papers_timing(white, model.forecast(method))["retailer"]["bullwhip"])
