"""Other names for our keys and kinds, from stockpyl and the trade, so that an error can suggest the right one."""

from collections.abc import Collection
from difflib import get_close_matches

from supplypact.errors import MOST_LISTED, misspelt, suggest

SYNONYMS = {
    "backorder_cost": "stockout_cost shortage_cost backlog_cost penalty_cost",
    "capacity": "order_capacity max_order maximum_order",
    "chance": "disruption_probability probability",
    "demand": "demand_source",
    "disruption": "disruption_process breakdown breakdowns",
    "fill_rate": "target_fill_rate fill_rate_target",
    "firms": "nodes stages",
    "frozen_periods": "frozen_horizon frozen_zone time_fence freeze",
    "high": "hi max",
    "holding_cost": "local_holding_cost carrying_cost storage_cost inventory_cost",
    "initial_stock": "initial_inventory initial_inventory_level starting_stock opening_stock",
    "kind": "type distribution",
    "lead_time": "shipment_lead_time shipping_time transit_time",
    "level": "base_stock base_stock_level order_up_to_level order_up_to",
    "low": "lo min",
    "mean": "mu average",
    "mean_length": "duration mean_duration",
    "minimum_order": "moq min_order min_order_quantity minimum_order_quantity",
    "order_cost": "fixed_cost setup_cost ordering_cost fixed_order_cost",
    "order_delay": "order_lead_time information_delay",
    "order_multiple": "case_pack case_size pack_size batch_size lot_size",
    "periods": "num_periods",
    "policy": "inventory_policy",
    "probabilities": "probs pmf",
    "reorder_point": "rop reorder_level",
    "replications": "num_trials",
    "review_period": "order_interval review_interval order_cycle",
    "sd": "standard_deviation std std_dev stdev sigma",
    "seed": "rand_seed random_seed",
    "service_level": "cycle_service_level target_service_level csl",
    "shock_sd": "sigma",
    "suppliers": "predecessors",
    "transit_cost": "in_transit_holding_cost pipeline_cost",
    "unit_cost": "purchase_cost",
    "units": "quantity bill_of_materials bom",
    "values": "demand_list",
    "empirical": "custom_discrete discrete",
    "negative-binomial": "nbinom negbin",
    "normal": "gaussian",
    "reorder-point": "ss min_max",
    "ses": "ema ewma exponential_smoothing",
    "sma": "moving_average",
}
INSIDE_POLICY = {
    "reorder_point": '{ kind = "reorder-point", reorder_point = ..., level = ... }',
    "level": '{ kind = "base-stock", level = ... }',
}
TOP_LEVEL = ("game", "method", "seed", "currency", "periods_per_year", "tracking", "leader", "correlation", "demand")
"""Top-level keys. Added at the end of a TOML file, they end up in its last table by mistake."""


def suggest_key(written: str, known: Collection[str]) -> str:
    """Return a hint for an unknown key or kind: our name for it, or else a list of the known ones."""
    meanings = {word: name for name in known for word in SYNONYMS.get(name, "").split()}
    hints = {word: f"did you mean {name!r}?" for word, name in (meanings | {name: name for name in known}).items()}
    if "policy" in known:
        for name, table in INSIDE_POLICY.items():
            hints |= dict.fromkeys([name, *SYNONYMS[name].split()], f"write policy = {table}")
    if meant := misspelt(written, hints):
        return hints[meant]
    if len(known) <= MOST_LISTED:
        return suggest("", known)
    usual = {*list(known)[:8], *get_close_matches(written, known), *(name for name in known if name.endswith("_cost"))}
    return f"choose from {', '.join(name for name in known if name in usual)}, or the others in the manual"
