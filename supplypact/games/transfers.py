"""Who pays whom for what: the one description of a contract's payments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from supplypact.chain.filters import Array
from supplypact.errors import InputError, warn
from supplypact.games.game import Plan
from supplypact.games.link_terms import LinkTerms
from supplypact.games.physics import Baseline, Physics


@dataclass(frozen=True, eq=False)
class Hedge:
    """Payments on the status quo's departures from its mean. They average zero, and so change no incentive.

    Each firm receives its ``rates`` on what the status quo's measures come to beyond their mean, when its rules
    are run on the demand that really came.
    """

    baseline: Baseline
    rates: Array

    def payments(self, status_quo_measures: Array) -> Array:
        return priced(self.rates, status_quo_measures) - priced(self.rates, self.baseline.measures)


def priced(rates: Array, measures: Array) -> Array:
    """Multiply each firm's rates by measures whose last axes are firm and measure. Further measures have no price."""
    return np.tensordot(measures[..., : rates.shape[-1]], rates, ([-2, -1], [1, 2]))


@dataclass(frozen=True, eq=False)
class Transfers:
    """What each firm receives per period under a contract. A sum below zero is paid.

    The solvers, the simulators, `play`, the environment, the term sheets and `settle` all pay by this description.

    Parameters
    ----------
    rates : array
        ``rates[i, j, m]`` is what firm i receives per unit of firm j's measure m.
    fixed : array
        What each firm receives whatever happens.
    terms : mapping, optional
        The contract's terms, for people to read.
    extra : callable, optional
        Payments that are not linear in the measures. ``extra(plan, None)`` gives each firm's expected one.
        ``extra(plan, demand)`` gets all customers' demand in each of some periods, and gives a row per firm and a
        column per period, or just one sum per firm where demand makes no difference.
    hedge : Hedge, optional
        Payments on the status quo's results under the same demand, as savings sharing makes.
    links : tuple, optional
        Trade terms. Real periods are paid by these, and ``rates`` and ``fixed`` are what they come to on average.

    Examples
    --------
    The second firm pays the first 5, and 0.5 for each unit that the first holds:

    >>> rates = np.zeros((2, 2, 2))
    >>> rates[:, 0, 0] = 0.5, -0.5
    >>> sp.Transfers(rates, np.array([5.0, -5.0])).payments({}, np.array([[8.0, 1.0], [3.0, 0.0]]))
    array([ 9., -9.])
    """

    rates: Array
    fixed: Array
    terms: Mapping[str, Any] = field(default_factory=dict)
    extra: Callable[[Plan, Array | None], Array] | None = None
    hedge: Hedge | None = None
    links: tuple[LinkTerms, ...] = ()

    def __post_init__(self) -> None:
        for key in ("rates", "fixed"):
            object.__setattr__(self, key, np.asarray(getattr(self, key), dtype=float))

    @classmethod
    def none(cls, physics: Physics) -> Self:
        """Make the transfers that pay nothing, in the shape that a game needs."""
        firms = len(physics.chain)
        return cls(np.zeros((firms, *physics.blank().shape)), np.zeros(firms))

    def payments(self, plan: Plan, measures: Array, demand: Array | None = None) -> Array:
        """Work out what each firm receives on average under a plan. The hedge averages zero, and is left out.

        Parameters
        ----------
        plan : mapping
            Each firm's decision.
        measures : array
            Their means, by firm and measure.
        demand : array, optional
            The demand of the periods that those are the means of. Without it, they are the expected ones.

        Returns
        -------
        array
            A sum per firm.
        """
        linear = self.fixed + self.rates.reshape(len(self.fixed), -1) @ measures.ravel()
        return linear if self.extra is None else linear + self.extra_payments(plan, demand).mean(axis=0)

    def realised(
        self, measures: Array, status_quo_measures: Array | None, plan: Plan | None = None, demand: Array | None = None
    ) -> Array:
        """Work out what each firm receives for periods that have happened.

        Parameters
        ----------
        measures : array
            By period, firm and measure; or by firm and measure, for one period or the mean of several.
        status_quo_measures : array or None
            The same under the status quo's rules, on the same demand. None leaves the hedge out.
        plan : mapping, optional
            Each firm's decision, which ``extra`` needs.
        demand : array, optional
            All customers' demand in each of the periods. Without it, ``extra`` pays its expected sum.

        Returns
        -------
        array
            The shape of ``measures``, without the last axis.
        """
        paid = self.fixed + priced(self.rates, measures)
        if self.hedge and status_quo_measures is not None:
            paid = paid + self.hedge.payments(status_quo_measures)
        if self.extra is None:
            return paid
        if plan is None:
            warn("These payments leave out the contract's `extra`; give `realised` the plan and the demand.")
            return paid
        extra = self.extra_payments(plan, demand)
        return paid + (extra if paid.ndim > 1 else extra.mean(axis=0))

    def extra_payments(self, plan: Plan, demand: Array | None = None) -> Array:
        """Give what ``extra`` pays, with a row for each demand and a column per firm. With no demand it has one row."""
        firms, periods = len(self.fixed), 1 if demand is None else len(demand)
        given = self.extra(plan, demand) if self.extra else 0.0
        try:
            paid = np.broadcast_to(np.asarray(given, dtype=float).T, (periods, firms))
        except (TypeError, ValueError):
            raise InputError(
                f"a contract's `extra` gave {given!r:.60}; have it give a sum for each of the {firms} firms, "
                "or a row for each firm with a column for each demand"
            ) from None
        return paid

    def extra_needs_plan(self, plan: Plan) -> bool:
        """Tell whether ``extra`` looks at the firms' decisions, by calling it without any."""
        expected = self.extra_payments(plan)
        try:
            return not np.array_equal(self.extra_payments({}), expected)
        except Exception:  # it is the user's code, and may miss the decisions in any way
            return True
