"""Reads each link's orders, deliveries and delays off a running Mesa model, as trade terms count them."""

from collections.abc import Sequence

import numpy as np

from supplypact.agents.channel import Channel
from supplypact.chain.filters import Array
from supplypact.games.link_terms import LinkBook, LinkTerms, received
from supplypact.models.operating_chain import OperatingModel

LinkBooks = dict[tuple[str, str], LinkBook]
"""Each link's book, by its buyer and supplier."""


def run_with_books(model: OperatingModel) -> LinkBooks:
    """Run a model to the end of its demand, and return the book of each link between two firms."""
    channels = _channels(model)
    opened, ordered = [[_open(each) for each in channels.values()]], []
    while model.running:
        model.step()
        opened.append([_open(each) for each in channels.values()])
        ordered.append([each.ratio * model.firms[buyer].order for (buyer, _), each in channels.items()])
    orders, open_orders = np.array(ordered), np.array(opened)
    deliveries = orders - np.diff(open_orders, axis=0)
    deliveries[np.abs(deliveries) < 1e-12 * np.abs(open_orders).max(axis=0)] = 0.0
    return dict(zip(channels, map(LinkBook, orders.T, deliveries.T, open_orders[0].tolist()), strict=True))


def book_payments(books: LinkBooks, links: Sequence[LinkTerms], names: Sequence[str]) -> Array:
    """Return what each firm receives for these books, by period and firm."""
    sums = [each.paid(books[each.ends].ordered, books[each.ends].late(each.due_after)) for each in links]
    return received(links, sums, names)


def period_payments(model: OperatingModel, links: Sequence[LinkTerms]) -> Array:
    """Return what each firm receives for the period just run. A penalty is booked when the shipment is missed."""
    channels = _channels(model)
    sums = [
        terms.paid(channel.ratio * model.firms[terms.buyer].order, max(channel.waiting, 0.0))
        for terms, channel in ((each, channels[each.ends]) for each in links)
    ]
    return received(links, sums, model.chain.names)


def _channels(model: OperatingModel) -> dict[tuple[str, str], Channel]:
    inbound = (channel for firm in model.firms.values() for channel in firm.inbound)
    return {(each.link.buyer, each.link.supplier): each for each in inbound if each.link.supplier is not None}


def _open(channel: Channel) -> float:
    """Return the units ordered and not yet delivered. Where the lead time varies, dispatch counts as delivery."""
    unshipped = channel.waiting + sum(channel.delayed) + sum(channel.booked)
    return unshipped if channel.link.varies else unshipped + sum(channel.pipeline)
