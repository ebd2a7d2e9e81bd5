"""The measures and prices that the stock-keeping games have in common."""

import numpy as np

from supplypact.chain.costs import CostRates
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain


def variance_ratios(orders: float, incoming: float, customers: float, net_stock: float) -> dict[str, float]:
    """From the variances of a firm's flows and of all customers' demand. A ratio to no variance is undefined."""
    return {
        "bullwhip": float(orders / (incoming or np.nan)),
        "incoming_amplification": float(incoming / (customers or np.nan)),
        "net_stock_variance": float(net_stock),
    }


def held_and_owed(net_stock: Array) -> Array:
    """Mean stock on hand and backlog, from net stock by firm and period."""
    return np.column_stack([np.maximum(net_stock, 0).mean(axis=1), np.maximum(-net_stock, 0).mean(axis=1)])


def stock_prices(chain: Chain, name: str, rates: CostRates) -> Array:
    """A firm's prices on all the measures that the simulators keep."""
    columns = {measure: place for place, measure in enumerate(chain.measure_names)}
    prices = np.zeros((len(chain), len(columns)))
    prices[chain.index[name], :2] = rates.holding_cost, rates.backorder_cost
    if "orders_placed" in columns:
        prices[chain.index[name], columns["orders_placed"]] = rates.order_cost
    if rates.customer_backorder_cost:
        for retailer in chain.retailers_below(name):
            prices[chain.index[retailer], 1] += rates.customer_backorder_cost
    for link in chain.outbound[name]:
        row, inbound = prices[chain.index[link.buyer]], chain.inbound[link.buyer]
        if len(inbound) == 1:
            row[columns["in_transit"]] = rates.transit_costs.get(link.buyer, 0.0)
        else:
            row[columns[f"in_transit_{inbound.index(link) + 1}"]] = rates.transit_costs.get(link.buyer, 0.0)
            row[columns[f"waiting_parts_{inbound.index(link) + 1}"]] = rates.parts_costs.get(link.buyer, 0.0)
    return prices


def priced_measures(chain: Chain, *, transit: bool) -> tuple[str, ...]:
    """The measures of a stock-keeping game. One that leaves ``transit`` out needs only two, in a simple chain."""
    return chain.measure_names if transit or len(chain.measure_names) > 3 else chain.measure_names[:2]
