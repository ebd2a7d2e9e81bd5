import gc
import pickle
import weakref
from copy import deepcopy

import mesa
import numpy as np
import pytest
from chains import NO_LIES, covers, forecast, season, waddell

import supplypact as sp
from supplypact.engines.estimates import Estimate

AR = {"kind": "arma", "mean": 100, "shock_sd": 5, "ar": [0.7]}
PAIR = forecast(2, AR, lead_time=2, forecast={"kind": "wma", "window": 4}) | {"deal": NO_LIES}


class Noisy(sp.OperatingFirm):
    def decide(self, period, net_stock):
        return super().decide(period, net_stock) + self.model.rng.uniform(0, 1)


class Median(sp.Forecaster):
    def start(self, horizon, mean):
        recent = [mean] * 3

        def forecast(signal):
            recent[:] = *recent[1:], signal
            return horizon * sorted(recent)[1]

        return forecast


def stepped(model, periods):
    for _ in range(periods):
        model.step()
    return model


def test_it_steps_and_collects_like_any_model():
    model = stepped(sp.SupplyChain(PAIR, rng=1), 5)
    firms, chain = model.datacollector.get_agent_vars_dataframe(), model.datacollector.get_model_vars_dataframe()
    assert isinstance(model, mesa.Model)
    assert (model.steps, len(chain), len(firms)) == (5, 6, 12)
    assert firms["order"].loc[1:].tolist() == model.to_frame()["order"].tolist()
    assert chain["total_cost"][1:].tolist() == pytest.approx(model.costs().sum(axis=1))


def test_its_costs_are_the_exact_ones_and_it_runs_past_its_periods():
    tables = PAIR | {"simulation": {"shortage": "expedite", "returns": True, "periods": 100}}
    models = [stepped(sp.SupplyChain(tables, rng=seed), 1100) for seed in range(8)]
    costs = np.array([model.costs()[100:].sum(axis=1).mean() for model in models])
    assert not models[0].running
    assert covers(Estimate.of(costs), sp.evaluate(tables).total_cost, 8)
    assert np.array_equal(models[0].trace[:50], stepped(sp.SupplyChain(tables, rng=0), 50).trace)


def test_batch_run_gives_each_iteration_its_own_demand(tmp_path):
    files = [str(sp.new(name, tmp_path / f"{name}.toml")) for name in ("forecast", "tree")]
    repeats = {"rng": [None, None]} if mesa.__version__ >= "3.4" else {"iterations": 2}
    rows = mesa.batch_run(sp.SupplyChain, {"scenario": files}, max_steps=20, display_progress=False, **repeats)
    assert len(rows) == 2 * (2 + 4)
    assert len({row["total_cost"] for row in rows}) == 4


@pytest.mark.parametrize("copy", [deepcopy, lambda model: pickle.loads(pickle.dumps(model))], ids=["copy", "pickle"])
@pytest.mark.parametrize(
    "tables",
    [
        PAIR | {"contract": "savings-sharing"},
        forecast(2, AR, forecast=Median()),
        PAIR | {"relationship": {"renegotiate_every": 30, "inspection": 0.1, "fine": 1}},
        waddell(order_delay=1, disruption={"chance": 0.1}) | {"relationship": {"inspection": 0.1}},
    ],
    ids=["inference", "a forecaster in Python", "renegotiation", "hazards"],
)
def test_a_copy_goes_on_as_the_original_does(tables, copy):
    model = stepped(sp.SupplyChain(tables, rng=3, agents={"b": Noisy}), 25)
    twin = copy(model)
    stepped(model, 15), stepped(twin, 15)
    assert model.steps == twin.steps == 40
    assert model.to_frame().equals(twin.to_frame())
    assert model.datacollector.get_agent_vars_dataframe().equals(twin.datacollector.get_agent_vars_dataframe())


@pytest.mark.parametrize("copy", [deepcopy, lambda model: pickle.loads(pickle.dumps(model))], ids=["copy", "pickle"])
def test_copies_of_the_environment_share_nothing(copy):
    environment, actions = sp.environment(PAIR | {"contract": "savings-sharing"}), {"a": 3.0, "b": 4.0}
    environment.reset(seed=0)
    environment.step(actions)
    twin = copy(environment)
    rewards = [[each.step(actions)[1] for _ in range(9)] for each in (environment, twin)]
    assert rewards[0] == rewards[1]


def test_no_model_outlives_its_use():
    environment = sp.environment(waddell())
    environment.reset()
    models = [weakref.ref(stepped(sp.SupplyChain(waddell(), rng=0), 3)), weakref.ref(environment._models[0])]
    environment.reset()
    gc.collect()
    assert [model() for model in models] == [None, None]


def test_a_signed_deal_is_simulated_and_its_firms_see_their_terms():
    study, seen = sp.run(PAIR), []

    class Reading(sp.OperatingFirm):
        def decide(self, period, net_stock):
            seen.append(self.contract)
            return super().decide(period, net_stock)

    simulated = sp.simulate(PAIR, deal=study.deal)
    assert simulated.total_cost == pytest.approx(study.simulated["deal_cost"])
    today = sp.simulate(PAIR).firms["a"]["cost"].mean
    assert today - simulated.firms["a"]["cost"].mean == pytest.approx(study.simulated_gains["a"].mean)
    model = stepped(sp.SupplyChain(PAIR, 0, {"a": Reading}, deal=study.deal), 1)
    assert (seen[0].kind, seen[0].rule) == ("savings-sharing", model.firms["a"].rule)
    assert seen[0].fixed == study.deal.agreement.transfers.fixed[0]


def test_a_deal_can_be_tried_on_other_demand_but_not_on_other_firms():
    deal = sp.run(PAIR).deal
    calm, wild = (sp.simulate(PAIR | {"demand": AR | {"shock_sd": sd}}, deal=deal).total_cost.mean for sd in (5, 10))
    assert wild > 2 * calm  # twice would be the cost with safety stocks made for it
    assert sp.simulate(PAIR | {"demand": None}, deal=deal).total_cost.mean == calm
    with pytest.raises(sp.InputError, match="struck for other firms"):
        sp.simulate(forecast(), deal=deal)


def test_what_it_cannot_run_is_refused():
    with pytest.raises(sp.InputError, match="not played period by period"):
        sp.SupplyChain(season())
    with pytest.raises(sp.InputError, match="no firm is named 'z'"):
        sp.SupplyChain(PAIR, agents={"z": Noisy})
