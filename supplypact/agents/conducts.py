"""How a firm behaves under a signed deal: whether it keeps to the plan, and what it does when another does not."""

from math import inf, pow
from typing import Any, NamedTuple

from pydantic import Field

from supplypact.chain.spec import Kind
from supplypact.errors import warn

USUAL_DISCOUNT = 0.99


class Situation(NamedTuple):
    """What a firm knows in one period of a signed deal, as passed to `Conduct.cheats`.

    Attributes
    ----------
    me, period : str, int
        The firm's name, and the period.
    temptation, gain : float
        Per period, what it gains by leaving the plan, and what the deal gains it over the status quo.
    inspection, fine : float
        The probability of being caught, and the fine for it.
    discount : float
        Its discount factor per period.
    punishment : float
        For how many periods the others would return to the status quo if it were caught.
    times_caught : int
        How often it has been caught so far.

    Examples
    --------
    >>> now = sp.Situation("shop", 1, 3, gain=2, inspection=0.1, fine=10, discount=0.5, punishment=2, times_caught=0)
    >>> now.deterrent
    11.5
    """

    me: str
    period: int
    temptation: float
    gain: float
    inspection: float
    fine: float
    discount: float
    punishment: float
    times_caught: int

    @property
    def deterrent(self) -> float:
        """The cost of being caught: the fine, plus the discounted gains lost during the punishment."""
        return self.fine + self.gain * self.discount * (1 - pow(self.discount, self.punishment)) / (1 - self.discount)


class Conduct(Kind):
    """The base class for how a firm behaves under a signed deal. By default it neither cheats nor punishes.

    Override `cheats`, `punishes` or both, and give the class or an instance as a firm's ``conduct``.

    Examples
    --------
    >>> class ThreeStrikes(sp.Conduct):
    ...     def punishes(self, cheat, times_caught):
    ...         return 50 if times_caught >= 3 else 0
    >>> shop = sp.Firm(name="shop", conduct=ThreeStrikes)
    >>> shop.conduct.punishes("factory", 3)
    50
    """

    def cheats(self, situation: Situation) -> bool:
        """Return whether to order by the firm's own best reply in this period, instead of by the plan."""
        return False

    def punishes(self, cheat: str, times_caught: int) -> float:
        """Return the periods for which to suspend the deal, now that ``cheat`` has been caught so many times."""
        return 0.0


class Loyal(Conduct):
    kind = "loyal"


class Opportunist(Conduct):
    """Cheats whenever that pays, given the chance of being caught and what would follow."""

    kind = "opportunist"

    def cheats(self, situation: Situation) -> bool:
        return situation.temptation > max(situation.inspection * situation.deterrent, 0.0)


class Grim(Conduct):
    """Ends the deal for good at the first cheat."""

    kind = "grim"

    def punishes(self, cheat: str, times_caught: int) -> float:
        return inf


class Forgiving(Conduct):
    """Suspends the deal for some ``periods``, and then takes it up again."""

    kind = "forgiving"
    periods: int = Field(default=10, ge=1)

    def punishes(self, cheat: str, times_caught: int) -> float:
        return self.periods


def parse_conduct(value: Any) -> Any:
    """Make a conduct from a name, a table, a class or an instance."""
    conduct = value() if isinstance(value, type) else Conduct.parse(value)
    own = type(conduct)
    passive = isinstance(conduct, Conduct) and (own.cheats, own.punishes) == (Conduct.cheats, Conduct.punishes)
    if passive and not isinstance(conduct, Loyal):
        warn(f"The conduct {conduct.label} has no method 'cheats' or 'punishes' of its own, so it acts as loyal.")
    return conduct
