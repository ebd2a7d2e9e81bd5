"""A firm's ``contract.json`` from private talks: the plan that all signed, and the payments on its own links."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field

from supplypact.chain.spec import Number, Spec
from supplypact.errors import InputError
from supplypact.games.link_terms import LinkTerms
from supplypact.phrases import listing
from supplypact.settlement.cards import Card, digest, require_extra
from supplypact.settlement.checksum import checksum_of
from supplypact.settlement.trade_contract import TradeContract


class CommonTerms(Spec):
    """What all firms sign. It holds no cost rate and no payment.

    ``scenario`` is the digest of the public scenario. ``decisions`` and ``settings`` are by product and site, and
    ``calendar`` has the keys of a `TradeContract` but its links. Under lump sums, ``rules`` is a contract with no
    prices that orders can be checked against, if the plan can be stored as one.
    """

    kind: Literal["lump-sum", "trade-terms"]
    scenario: str
    cards: dict[str, Card] = Field(min_length=2)
    decisions: dict[str, dict[str, Any]]
    settings: dict[str, dict[str, Any]]
    calendar: dict[str, Any]
    rules: dict[str, Any] | None = None


class PairTerms(Spec):
    """What two parties alone sign: the ``fixed`` sum that the supplier pays the buyer a period, and their ``links``."""

    buyer: str
    supplier: str
    fixed: Number
    links: tuple[LinkTerms, ...] = Field(min_length=1)

    def received_by(self, party: str) -> float:
        return self.fixed * ((party == self.buyer) - (party == self.supplier)) + 0.0


class PrivateContract(Spec):
    """The ``holder``'s copy. ``signatures`` are on the ``common`` terms, and ``pair_signatures`` on its ``pairs``.

    The ``seal`` is the holder's signature on all of it, so that no pair can be taken out. Signatures are made on the
    tables as they are written, which is why those stay plain data here.
    """

    holder: str
    common: dict[str, Any]
    signatures: dict[str, str]
    pairs: tuple[dict[str, Any], ...] = Field(min_length=1)
    pair_signatures: tuple[dict[str, str], ...]
    seal: str = ""

    @classmethod
    def verified(cls, data: Mapping[str, Any], checksum: Any, name: str) -> Self:
        """Read the tables of the file that has this ``name``, and refuse them if they were changed after signing."""
        require_extra("cryptography")
        try:
            contract = cls(**data)
            contract._verify()
            if checksum != contract.checksum:
                raise InputError("its checksum does not match")
        except InputError as error:
            raise InputError(f"{name}: is damaged, or was edited ({error}); give the file that 'talk' wrote") from None
        return contract

    @property
    def checksum(self) -> str:
        """Sixteen hexadecimal digits that identify the common terms, and so are the same in every firm's copy."""
        return checksum_of(self.common)

    @property
    def terms(self) -> CommonTerms:
        return CommonTerms(**self.common)

    @property
    def pair_terms(self) -> list[PairTerms]:
        return [PairTerms(**each) for each in self.pairs]

    @property
    def trade_contract(self) -> TradeContract:
        """The holder's links with their calendar. Under lump sums they have no rebate and no penalty."""
        links = tuple(link for each in self.pair_terms for link in each.links)
        contract = TradeContract(**self.terms.calendar, links=links)
        contract._checksum = self.checksum
        return contract

    @property
    def sealed_part(self) -> list[Any]:
        return ["copy", self.holder, digest(self.common), self.signatures, self.pairs, self.pair_signatures]

    def _verify(self) -> None:
        """Refuse the contract unless it has every signature that it needs, each by the key on its party's card."""
        cards, common = self.terms.cards, digest(self.common)
        if len(self.pairs) != len(self.pair_signatures):
            raise InputError("a payment has no signatures")
        needed = [("the plan", name, self.signatures, plan_statement(common)) for name in cards]
        for written, terms, signed in zip(self.pairs, self.pair_terms, self.pair_signatures, strict=True):
            what, content = f"the terms of {terms.buyer} with {terms.supplier}", pair_statement(common, written)
            needed += [(what, name, signed, content) for name in (terms.buyer, terms.supplier)]
        needed.append(("this copy", self.holder, {self.holder: self.seal}, self.sealed_part))
        for what, name, signed, content in needed:
            if name not in cards or not cards[name].verifies(signed.get(name), content):
                raise InputError(f"the signature of {name} on {what} is missing or false")

    def check_cards(self, known: Mapping[str, Card]) -> None:
        """Refuse the contract if it was signed with other keys than those on the cards that were exchanged."""
        if other := [name for name, card in self.terms.cards.items() if known.get(name) != card]:
            raise InputError(
                f"the contract was not signed with the keys on your cards for {listing(other)}; give the folder that "
                "the talks used, or do not trust this file"
            )


def plan_statement(common: str) -> list[Any]:
    """Return what a firm signs to accept the common terms that have this digest."""
    return ["plan", common]


def pair_statement(common: str, terms: Mapping[str, Any]) -> list[Any]:
    """Return what a firm signs to accept one pair's terms, as part of the common terms that have this digest."""
    return ["pair", common, terms]
