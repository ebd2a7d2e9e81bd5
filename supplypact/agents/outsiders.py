"""External negotiators: a person, a language model or a remote program, each behind a plain callable."""

import json
import sys
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np

from supplypact.agents.tactics import NamedTactic, Offer, Stakes, Table, Tactic
from supplypact.progress import paused

ATTEMPTS = 2
_WORDS = dict.fromkeys(("yes", "y", "accept", "true"), True) | dict.fromkeys(("no", "n", "reject", "false"), False)

Answer = TypeVar("Answer")


class Question(NamedTuple):
    """What an external negotiator is asked. Any callable that answers one can be a firm's ``tactic``.

    ``str`` gives it as text, and `to_dict` as data. Answer a request to propose with the firm's own fraction of the
    savings, or with every firm's; answer an offer with yes or no.

    Attributes
    ----------
    kind : {"propose", "respond"}
        Whether to propose a split of the savings, or to respond to ``offer``.
    table : Table
        The state of the talks.
    offer : mapping of str to float, or None
        The fraction offered to each firm.
    complaint : str or None
        What was wrong with the last answer, when the question is asked again.

    Examples
    --------
    >>> def negotiator(question):
    ...     return "55%" if question.kind == "propose" else question.offer[question.table.me] >= 0.55
    >>> sp.Bargaining({"me": negotiator, "you": "conceding"}, deadline=10, rng=0).run()["me"] >= 0.55
    True
    """

    kind: Literal["propose", "respond"]
    table: Table
    offer: Offer | None = None
    complaint: str | None = None

    @property
    def stakes(self) -> Stakes | None:
        return self.table.stakes

    def to_dict(self) -> dict[str, Any]:
        """The question in JSON's types."""
        table, stakes = self.table, self.stakes._asdict() if self.stakes else {}
        place = {key: getattr(table, key) for key in ("me", "firms", "round", "deadline", "proposer")}
        asked = {"kind": self.kind, "offer": self.offer and dict(self.offer), "complaint": self.complaint}
        described: dict[str, Any] = json.loads(json.dumps(asked | place | {"claims": dict(table.claims)} | stakes))
        return described

    def __str__(self) -> str:
        table, stakes = self.table, self.stakes
        lines = [
            f"You are {table.me!r}, in round {table.round} of {table.deadline}. With no deal by then, nobody gains."
        ]
        if stakes:
            lines += [
                f"The plan saves {stakes.savings:.4g} a period in all. Before payments, it takes your cost from "
                f"{stakes.cost_today:.4g} to {stakes.cost_under_plan:.4g}. Your rates: {_listed(stakes.rates)}.",
                *(f"Plan for {name!r}: {_listed(decision)}." for name, decision in stakes.plan.items()),
            ]
        if self.offer is None:
            lines += [f"Last claims: {_listed(table.claims)}."] * bool(table.claims)
            lines.append("What fraction of the savings do you claim? Answer with one number from 0 to 1.")
        else:
            gain = f", which gains you {self.offer[table.me] * stakes.savings:.4g} a period" if stakes else ""
            lines.append(
                f"{table.proposer!r} offers the fractions {_listed(self.offer)}{gain}. Accept? Answer yes or no."
            )
        return "\n".join([self.complaint, *lines] if self.complaint else lines)


class Outsider(NamedTactic):
    """A tactic that puts each `Question` to an external party. It is never copied, and asked only in real talks."""

    def ask(self, question: Question) -> Any:
        raise NotImplementedError

    def propose(self, table: Table) -> Offer | None:
        return self._ask_until_valid(Question("propose", table), lambda answer: as_offer(answer, table))

    def respond(self, table: Table, offer: Offer) -> bool:
        return bool(self._ask_until_valid(Question("respond", table, offer), as_yes_or_no))

    def __deepcopy__(self, memo: Any = None) -> Self:
        return self

    def _ask_until_valid(self, question: Question, read: Callable[[Any], Answer | None]) -> Answer | None:
        for _ in range(ATTEMPTS):
            if (parsed := read(answer := self.ask(question))) is not None:
                return parsed
            question = question._replace(complaint=f"{answer!r:.60} was not understood.")
        return None


class Calling(Outsider):
    """An external negotiator that is a Python callable."""

    function: Callable[[Question], Any]

    def ask(self, question: Question) -> Any:
        return self.function(question)


class Terminal(Outsider):
    """A person at the keyboard. Questions go to standard error, so that they stay out of any JSON."""

    kind = "terminal"

    def ask(self, question: Question) -> Any:
        with paused():
            print(f"\n{question}\n> ", end="", file=sys.stderr, flush=True)
            return sys.stdin.readline().strip()


def as_yes_or_no(answer: Any) -> bool | None:
    if isinstance(answer, str):
        return _WORDS.get(answer.strip(" \n.!\"'").lower())
    return bool(answer) if isinstance(answer, bool | np.bool_) else None


def as_offer(answer: Any, table: Table) -> Offer | None:
    """Read an offer from the firm's own claim or every firm's fraction, as numbers or text. None if invalid."""
    if isinstance(answer, str):
        try:
            text = answer.strip()
            answer = float(text[:-1]) / 100 if text.endswith("%") else json.loads(text) if "{" in text else float(text)
        except (ValueError, RecursionError):
            return None
    if _is_fraction(answer):
        return table.split(float(answer))
    if not isinstance(answer, Mapping) or set(answer) != set(table.firms):
        return None
    if not all(map(_is_fraction, answer.values())) or abs(sum(answer.values()) - 1) >= 1e-6:
        return None
    return {name: float(answer[name]) for name in table.firms}


def parse_tactic(value: Any) -> Any:
    """Make a tactic from a name, a table, a class, an instance, or a callable that answers a `Question`."""
    value = value() if isinstance(value, type) else NamedTactic.parse(value)
    return Calling(function=value) if callable(value) and not isinstance(value, Tactic) else value


def _is_fraction(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1


def _listed(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(shown, value))
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    printable = {
        key if key.isprintable() else ascii(key): value for key, value in values.items() if not isinstance(value, dict)
    }
    return ", ".join(f"{key} {shown(value)}" for key, value in printable.items())
