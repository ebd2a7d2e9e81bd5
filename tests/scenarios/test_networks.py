import networkx as nx
import pytest
from chains import NO_LIES, waddell

import supplypact as sp
from supplypact.experiments.sweeps.keys import changed, locate
from supplypact.report.figures import chain_figure
from supplypact.report.text.narrative import tell
from supplypact.scenarios.case import Case

DEMAND = {"kind": "normal", "mean": 10, "sd": 2}


@pytest.fixture
def starter(tmp_path):
    return lambda name: sp.load_scenario(sp.new(name, tmp_path / f"{name}.toml"))


def links(scenario, buyer):
    return [
        (link.supplier, link.lead_time, link.order_delay, link.ratio) for link in Case(scenario).chain.inbound[buyer]
    ]


def from_edges(*edges, **keys):
    graph = nx.DiGraph(edges)
    for name in graph:
        graph.nodes[name].update(lead_time=2, holding_cost=1, backorder_cost=3, **keys)
    return sp.Scenario.from_graph(graph, game="base-stock", demand=DEMAND)


def test_edges_give_link_keys_and_inherit_the_rest_from_the_buyer():
    scenario = from_edges(
        ("frames", "bikes", {"lead_time": 4, "order_delay": 0, "colour": "red"}),
        ("wheels", "bikes", {"units": 2, "transit_cost": 0.25}),
        order_delay=1,
    )
    assert links(scenario, "bikes") == [("frames", 4, 0, 1), ("wheels", 2, 1, 2)]
    assert [scenario.rates()[name].transit_costs for name in ("frames", "wheels")] == [{"bikes": 1}, {"bikes": 0.25}]


def test_shares_on_edges_split_the_flow():
    scenario = from_edges(("far", "shop", {"share": 0.7}), ("near", "shop", {"share": 0.3}))
    assert Case(scenario).chain.means == pytest.approx({"shop": 10, "far": 7, "near": 3})


def test_a_lead_time_of_zero_on_an_edge_is_refused_with_what_to_write():
    with pytest.raises(sp.InputError, match=r"firms\.shop\.suppliers\.near\.lead_time: .* Write 1"):
        from_edges(("far", "shop", {}), ("near", "shop", {"lead_time": 0}))


@pytest.mark.parametrize(
    "keys", [{"order_delay": 1}, {"order_cost": 5}, {"minimum_order": 2}, {"fill_rate": 0.9}, {"initial_stock": 0}]
)
def test_the_exact_method_refuses_what_it_cannot_see(keys):
    with pytest.raises(sp.InputError, match="the exact method cannot take"):
        sp.solve(waddell(**keys) | {"method": "exact"})


@pytest.mark.parametrize("name", ["warehouse", "assembly", "beer-game"])
def test_a_starter_survives_being_written_out(starter, name):
    assert sp.load_scenario(starter(name).to_dict()).to_dict() == starter(name).to_dict()


@pytest.mark.parametrize(
    ("name", "key", "value", "read"),
    [
        ("assembly", "firms.bicycles.suppliers.1.lead_time", 5, lambda firms: firms[0].links[0].lead_time),
        ("assembly", "firms.bicycles.suppliers.wheels.units", 3, lambda firms: firms[0].links[1].ratio),
        ("assembly", "firms.wheels.suppliers.2.order_delay", 3, lambda firms: firms[2].links[1].order_delay),
        ("assembly", "firms.wheels.disruption.chance", 0.1, lambda firms: firms[2].disruption.chance),
        ("warehouse", "firms.warehouse.lead_time.values.3", 9, lambda firms: firms[3].lead_time.values[2]),
    ],
)
def test_a_sweep_reaches_the_keys_of_links(starter, name, key, value, read):
    scenario = starter(name)
    assert read(changed(scenario, {locate(scenario, key, [key]).steps: value}).firms) == value


def test_a_sweep_over_a_links_lead_time_moves_the_cost(starter, tmp_path):
    vary = {"firms.bicycles.suppliers.1.lead_time": [1, 6]}
    scenario = starter("assembly").but(sweep={"command": "evaluate", "vary": vary}, simulation={"periods": 100})
    assert sp.sweep(scenario, tmp_path / "runs.sqlite", workers=1).failed == 0
    short, long = sp.load_sweep(tmp_path / "runs.sqlite")["total_cost"]
    assert long > 1.3 * short


def test_a_deal_names_only_what_it_changes(starter):
    study = sp.run(starter("beer-game").but(deal=NO_LIES | {"information": "shared"}, simulation={"periods": 100}))
    assert "are shown the customers' demand and forecast from that. On" in tell(study)[1].blocks[0]


def test_a_network_that_is_no_tree_is_drawn_with_suppliers_above_their_buyers():
    graph = nx.DiGraph(["ab", "ac", "bd", "cd", "ed", "cf"])
    (ax,) = chain_figure.chain(graph, dict.fromkeys(graph, "")).axes
    arrows = [text for text in ax.texts if getattr(text, "arrow_patch", None)]
    assert len({line.get_ydata()[0] for line in ax.lines}) == len(graph)
    assert [arrow.xy[1] > arrow.xyann[1] for arrow in arrows] == [True] * len(graph.edges)
