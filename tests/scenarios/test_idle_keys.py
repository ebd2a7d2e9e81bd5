"""Every key of the schema, changed in every game, gives another result, a warning or a refusal."""

import json
import tomllib
import warnings
from copy import deepcopy
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from chains import NO_LIES, case, deal, forecast, monthly, season, waddell

import supplypact as sp
from supplypact.agents.conducts import Conduct
from supplypact.agents.tactics import NamedTactic, Tactic
from supplypact.chain.spec import Kind, Spec
from supplypact.experiments.sweeps.grid import build_grid
from supplypact.games.kind import GameKind
from supplypact.history.options import ReadOptions
from supplypact.report.formats import plain
from supplypact.scenarios.files import bundled
from supplypact.scenarios.firm import Claim
from supplypact.scenarios.idle_keys import idle_keys
from supplypact.scenarios.starters import TEMPLATES
from supplypact.studies.assortment import Assortment
from supplypact.studies.management import party_flows
from supplypact.studies.signing import contract_for

NORMAL = {"kind": "normal", "mean": 20.0, "sd": 8.0}
HISTORY = {
    "kind": "history",
    "data": monthly(np.random.default_rng(0).poisson(50 + 20 * np.sin(np.arange(48) * np.pi / 6))),
}
SHORT = {"simulation": {"periods": 40, "replications": 2}, "deal": NO_LIES}
GAMES = {
    "forecast": forecast(2, NORMAL, lead_time=2, forecast={"kind": "wma", "window": 3}) | SHORT,
    "base-stock": waddell(NORMAL) | SHORT,
    "newsvendor": season(2, NORMAL, unit_cost=[1, 2]) | SHORT,
    "bertrand": {"game": "bertrand", "firms": [{"name": "a", "unit_cost": 1}]},
    "capacity": season(2, NORMAL, capacity_cost=[None, 1], today=[None, {"wholesale_price": 6}]) | {"game": "capacity"},
}
SETTLED = {
    "forecast": {f"firms.{n}.forecast": {"kind": "sma", "window": 3} for n in (0, 1)},
    "base-stock": {f"firms.{n}.policy": {"kind": "base-stock", "level": 42.0} for n in (0, 1)},
    "newsvendor": {},
    "capacity": {},
    "bertrand": {},
}
"""What leaves `evaluate` and `simulate` little to search for."""

QUESTIONS = {
    "evaluate": lambda tables: sp.evaluate(tables).to_dict(),
    "audit": lambda tables: sp.audit(tables).to_dict(),
    "simulate": lambda tables: sp.simulate(tables).to_dict()["firms"],
    "terms": lambda tables: sp.evaluate(tables).to_dict(),
    "solve": lambda tables: sp.solve(tables).to_dict(),
    "share": lambda tables: sp.share(tables).to_dict(),
    "talks": lambda tables: (made := deal(tables), [made.rounds, made.to_dict()["firms"]])[1],
    "run": lambda tables: sp.run(tables).to_dict() | {"warnings": None},
    "stock": lambda tables: party_flows(Assortment(case(tables)), deal(tables), None).to_csv(),
    "contract": lambda tables: contract_for(case(tables), deal(tables)).to_dict(),
    "play": lambda tables: [(made := sp.play(tables)).periods.to_csv(), made.events.to_csv()],
    "sweep": lambda tables: [(made := sp.load_scenario(tables)).sweep.command, *build_grid(made, made.sweep)],
}

ANSWERED = {}


class Cheat(Conduct):
    def cheats(self, situation):
        return True


BELIEFS = [{"probability": 0.5, "scale": 0.5}, {"probability": 0.5}]
CHEATING = {"contract": "lump-sum", "firms.0.conduct": Cheat, "relationship": {"inspection": 0.5}}
ASSEMBLY = [{"name": "b", "lead_time": 1}, {"lead_time": 3}]
TABLES = {
    # The class: where it goes, a sample of it, the question that shows its keys at work, and what else that takes.
    "Scenario": ("", {}),
    "Firm": ("firms.0", {}),
    "Today": ("firms.1.today", {"service_level": 0.6}, "evaluate"),
    "BertrandGame": ("game", {"size": 100.0}, "solve"),
    "Market": ("market", {"price": 10.0}),
    "Settings": ("simulation", {}, "simulate"),
    "DealRules": ("deal", {}, "talks"),
    "RelationshipRules": ("relationship", {}, "play", CHEATING),
    "Sweep": ("sweep", {"vary": {"seed": [1, 2]}}, "sweep"),
    "Claim": ("firms.1.reports", {}, "talks"),
    "CostType": ("firms.1.beliefs.0", {}, "talks", {"firms.1.beliefs": BELIEFS, "deal.protocol": "agv"}),
    "Supply": ("firms.0.suppliers.0", {}, "evaluate", {"firms.0.supplier": None, "firms.0.suppliers": ASSEMBLY}),
    "Disruption": ("firms.0.disruption", {"chance": 0.2}),
    "VaryingLeadTime": ("firms.0.lead_time", {"values": [1, 3]}),
    "Forgiving": ("firms.1.conduct", {"kind": "forgiving"}, "play", CHEATING),
    "Arma": ("demand", {"mean": 20.0, "shock_sd": 5.0}),
    "Step": ("demand", {"before": 20.0, "after": 25.0, "at": 20}, "simulate"),
    "Normal": ("demand", NORMAL),
    "Gamma": ("demand", {"mean": 20.0, "sd": 5.0}),
    "Poisson": ("demand", {"mean": 20.0}),
    "NegativeBinomial": ("demand", {"mean": 20.0, "sd": 8.0}),
    "Uniform": ("demand", {"low": 10.0, "high": 30.0}),
    "Empirical": ("demand", {"values": [15, 25]}),
    "CompoundPoisson": ("demand", POISSON := {"kind": "compound-poisson", "rate": 9.0, "log_mean": 0.7, "log_sd": 0.3}),
    "Change": ("demand.change", {}, "simulate", {"demand": POISSON | {"change": {"at": 20, "rate": 12.0}}}),
    "HistoryDemand": ("demand", HISTORY),
    "Sma": ("firms.0.forecast", {"window": 2}),
    **dict.fromkeys(["Linear", "Signed", "Wma"], ("firms.0.forecast", {"window": 2})),
    **dict.fromkeys(["Ses", "Brown"], ("firms.0.forecast", {"alpha": 0.3})),
    "Holt": ("firms.0.forecast", {"alpha": 0.3, "beta": 0.2}),
    "BaseStock": ("firms.1.policy", {"level": 50.0}),
    "ReorderPoint": ("firms.0.policy", {"reorder_point": 30.0, "level": 70.0}, "evaluate", {"firms.0.forecast": None}),
    "AnchorAndAdjust": ("firms.0.policy", {"target": 20.0, "stock_gain": 0.3, "pipeline_weight": 0.4}),
    "Smoothed": (
        "firms.0.policy",
        {"safety_periods": 1.0, "pipeline_periods": 1.0, "stock_gain": 0.3, "pipeline_gain": 0.3},
    ),
    **dict.fromkeys(["Tough", "Steady", "Conceding", "TitForTat", "Discounting"], ("firms.0.tactic", {}, "talks")),
    **dict.fromkeys(["SavingsSharing", "CostSharing", "CachonZipkin", "TradeTerms"], ("contract", {}, "terms")),
    **dict.fromkeys(["RevenueSharing", "Buyback", "QuantityFlexibility"], ("contract", {}, "terms")),
    **dict.fromkeys(["SalesRebate", "QuantityDiscount", "Wholesale"], ("contract", {}, "terms")),
    **dict.fromkeys(["CapacityReservation", "AdvancePurchase"], ("contract", {}, "terms")),
    "LinearContract": (
        "contract",
        PAYS := {"payments": [{"payer": "a", "payee": "b", "rate": 0.1, "measure": "on_hand"}]},
        "terms",
    ),
    "Payment": ("contract.payments.0", {}, "terms", {"contract": {"kind": "linear"} | PAYS}),
}
VALUES = {
    # Keys whose type does not suggest another value. Any other number becomes 0.4, or 3 if it must be whole.
    "demand": {"kind": "normal", "mean": 22, "sd": 3},
    "firms": [{"name": "c", "lead_time": 1, "holding_cost": 1, "backorder_cost": 1}],
    "market": {"price": 12},
    "deal": {"sharing": "shapley"},
    "contract": {"kind": "savings-sharing", "buyer_share": 0.9},
    "simulation": {"periods": 30},
    "relationship": {"settle_every": 3},
    "sweep": {"vary": {"seed": [3]}},
    "vary": {"seed": [3]},
    "today": {"service_level": 0.7},
    "currency": "EUR",
    "forecast": {"kind": "sma", "window": 5},
    "policy": {"kind": "base-stock", "level": 50},
    "tactic": "tough",
    "conduct": "opportunist",
    "reports": {"scale": 3},
    "beliefs": BELIEFS,
    "suppliers": ASSEMBLY,
    "disruption": {"chance": 0.3},
    "change": {"at": 20, "rate": 12},
    "data": monthly(HISTORY["data"].values * 2),
    "file": "other.csv",
    "protocol": "vcg",
    "fractions": {"a": 0.9, "b": 0.1},
    "payments": [{"payer": "a", "payee": "b", "fixed": 2}],
    "values": [2, 4],
    **dict.fromkeys(["weights", "probabilities"], (0.9, 0.1)),
    **dict.fromkeys(["ar", "ma"], (0.5,)),
    **dict.fromkeys(["name", "leader", "payee"], "a"),
    **dict.fromkeys(["supplier", "payer", "of"], "b"),
    **dict.fromkeys(["capacity", "minimum_order", "order_multiple", "threshold"], 21),
    **dict.fromkeys(["wholesale_price", "base_price", "mean_length", "fine"], 5),
    "measure": "backlog",
    "allocation": "uniform",
    "minimum": 0.8,
    "renegotiate_every": 20,
    "Firm.name": "c",
    "Firm.supplier": None,
    "Settings.periods": 30,
}
ELSEWHERE = {
    # Keys that show in another question than the rest of their table, and what that takes.
    **dict.fromkeys(["Scenario.seed", "Scenario.simulation", "CompoundPoisson.change"], ("simulate",)),
    **dict.fromkeys(["Scenario.deal", "Firm.tactic", "Firm.reports"], ("talks",)),
    **dict.fromkeys(["Scenario.currency", "Scenario.periods_per_year", "DealRules.search_lies"], ("run",)),
    **dict.fromkeys(["Firm.adoption_cost", "Firm.buyer_share", "Firm.bargaining_power"], ("share",)),
    "DealRules.tolerance": ("contract",),
    "Firm.stock_value": ("stock",),
    "Scenario.leader": ("solve",),
    "Scenario.contract": ("terms",),
    "Scenario.relationship": ("play",),
    "Scenario.sweep": ("sweep", {"sweep": {"vary": {"seed": [1]}}}),
    "Firm.beliefs": ("talks", {"deal.protocol": "agv"}),
    "Firm.conduct": ("play", {"contract": "lump-sum", "relationship": {"inspection": 0}}),
    "Settings.returns": ("simulate", {"demand.sd": 15.0}),
    **dict.fromkeys([f"{kind}.mean" for kind in ("Arma", "Normal", "Gamma", "NegativeBinomial")], ("simulate",)),
    "HistoryDemand.file": ("evaluate", {"demand.data": None, "demand.file": "sales.csv"}),
    "RelationshipRules.renegotiate_every": ("play", CHEATING | {"simulation.periods": 25}),
    "Firm.discount": ("audit", {"contract": "lump-sum"}),
}


def tables_in(annotation):
    """The class of every table that a key can hold, at any depth, with the package's own kinds."""
    for argument in get_args(annotation):
        yield from tables_in(argument)
    family = NamedTactic if annotation is Tactic else annotation
    if isinstance(family, type) and not get_args(family) and issubclass(family, Spec):
        for table in family.kinds().values() if issubclass(family, Kind) else [family]:
            if table.__module__.startswith("supplypact.") and table.model_fields:
                yield table
                for field in table.model_fields.values():
                    yield from tables_in(field.annotation)


def put(tables, changes):
    tables = deepcopy(tables)
    for place, value in changes.items():
        *steps, last = [int(step) if step.isdigit() else step for step in place.strip(".").split(".")]
        table = tables
        for step in steps:
            table = table[step]
        table[last] = deepcopy(value)
    return tables


def name_of(place):
    """As messages write it: firms by name, and other lists' entries counted from 1."""
    named = place.strip(".").replace("firms.0", "firms.a").replace("firms.1", "firms.b")
    return named.replace(".0", ".1")


def other_value(table, key, sample):
    field = table.model_fields[key]
    now, types = sample.get(key, field.default), (field.annotation, *get_args(field.annotation))
    for name in (f"{table.__name__}.{key}", key):
        if name in VALUES:
            return VALUES[name]
    if get_origin(field.annotation) is Literal:
        return [option for option in types[1:] if option not in (now, None)][-1]
    if bool in types:
        return not now
    if key in sample and isinstance(now, float):
        return 0.8 * now
    return 0.4 if "float" in str(field.annotation) else 3


def answer(question, tables):
    """The result, or None for a refusal, and all that was said."""
    if (asked := (question, repr(tables))) not in ANSWERED:
        with warnings.catch_warnings(record=True, action="always", category=sp.SupplypactWarning) as caught:
            try:
                result = plain(QUESTIONS[question](tables))
            except sp.InputError:
                result = None
        ANSWERED[asked] = result, {str(each.message) for each in caught}
    return ANSWERED[asked]


def effect(game, table, key):
    place, sample, *usual = TABLES[table.__name__]
    question, needs, *_ = *(ELSEWHERE.get(f"{table.__name__}.{key}") or usual or ["evaluate"]), {}
    sample = sample | ({"kind": table.kind} if issubclass(table, Kind) else {})
    tables = put(GAMES[game], SETTLED[game] if question in ("evaluate", "simulate", "run") else {})
    tables = put(tables, {place: sample} if sample or table is Claim else {})
    tables = put(tables, needs)
    (before, said), (after, says) = (
        answer(question, each)
        for each in (tables, put(tables, {f"{place}.{key}": other_value(table, key, sample | ({"game": game}))}))
    )
    if after is None:
        return "refused" if before is not None else "misplaced"
    if any(" nothing " in each and repr(name_of(f"{place}.{key}")) in each for each in says):
        return "idle" if after == before else "wrongly called idle"
    around = any(repr(name_of(place)) in each for each in says)
    return "changed" if after != before else "warned" if says - said or around else "ignored"


@pytest.mark.parametrize("table", dict.fromkeys(tables_in(sp.Scenario)), ids=lambda table: table.__name__)
def test_every_key_changes_the_result_or_is_spoken_of_in_every_game(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, times in (("sales.csv", 1), ("other.csv", 2)):
        np.savetxt(name, HISTORY["data"].values * times, "%d", header="sales", comments="")
    faults = {}
    for key in table.model_fields:
        if issubclass(table, ReadOptions) and key in ReadOptions.model_fields:
            continue  # these say how to read a file, whatever the game
        own = (table.kind,) if issubclass(table, GameKind) else getattr(table, "games", ())
        games = own if own in [("capacity",), ("bertrand",)] else [*GAMES][:-2]
        effects = {game: effect(game, table, key) for game in games}
        found = set(effects.values())
        if found & {"ignored", "wrongly called idle"} or found == {"misplaced"}:
            faults[key] = effects
    assert not faults


@pytest.mark.parametrize("method", ["exact", "simulated"])
@pytest.mark.parametrize(
    ("game", "changes"),
    [
        ("newsvendor", {"firms.0.holding_cost": 1, "firms.0.backorder_cost": 2, "firms.0.transit_cost": 3}),
        ("newsvendor", {"firms.0.lead_time": 1, "tracking": "echelon", "deal.information": "shared"}),
        ("forecast", {"firms.0.transit_cost": 3, "tracking": "echelon", "firms.0.information": "shared"}),
        ("base-stock", {"firms.0.policy.echelon": True, "deal.information": "shared", "firms.1.transit_cost": 3}),
    ],
)
def test_a_key_that_is_called_idle_changes_nothing_under_either_method(game, changes, method):
    tables = put(GAMES[game], SETTLED[game] | {"method": method})
    for question in ("evaluate", "simulate", "solve"):
        (before, said), (after, says) = answer(question, tables), answer(question, put(tables, changes))
        assert before is not None
        assert after == before
        for key in changes:
            assert repr(name_of(key)) in " ".join(says - said)


@pytest.mark.parametrize("name", TEMPLATES)
def test_no_starter_has_an_idle_key_as_written_or_resolved(name):
    tables = tomllib.loads(bundled(name))
    scenario = sp.load_scenario(tables | ({"demand": NORMAL} if name in ("sales", "trade") else {}))
    for each in (scenario, sp.load_scenario(json.loads(json.dumps(scenario.to_dict())))):
        assert not idle_keys(each, case(each).chain)


def test_an_echelon_level_in_the_base_stock_game_counts_only_where_the_warning_says():
    tables = put(GAMES["base-stock"], SETTLED["base-stock"])
    changed = put(tables, {"firms.1.policy.echelon": True})
    for question in ("evaluate", "solve", "simulate"):
        (before, _), (after, says) = answer(question, tables), answer(question, changed)
        assert (after == before) == (question != "simulate")
        assert any("'firms.b.policy.echelon' does nothing" in each and "but in simulate" in each for each in says)
