"""A party's public card, with which others recognise it and verify its signatures."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from importlib.util import find_spec
from ipaddress import ip_address
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from supplypact.chain.spec import Spec, SpecError
from supplypact.errors import InputError
from supplypact.output import note_input


def require_extra(*modules: str) -> None:
    """Refuse to go on if a package of the extra ``remote`` is missing."""
    if missing := [name for name in modules if not find_spec(name)]:
        raise InputError(f"this needs the package {missing[0]}; install it with: pip install 'supplypact[remote]'")


def canonical(data: Any) -> bytes:
    """Return the same bytes for the same JSON content, whatever its layout or the order of its keys."""
    content = json.loads(json.dumps(data), parse_int=float, parse_float=lambda text: float(text) + 0.0)
    return json.dumps(content, sort_keys=True).encode()


def digest(data: Any) -> str:
    return sha256(canonical(data)).hexdigest()


def split_address(address: str) -> tuple[str, int]:
    """Return the host and the port of ``HOST:PORT``."""
    found = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]{1,253})):(\d{1,5})", address, re.ASCII)
    if not found or not 0 < int(found[3]) < 65536:
        raise SpecError(f"should be HOST:PORT, as in talks.example.com:7401; found {address!r:.60}", ("address",))
    host, everywhere = found[1] or found[2], False
    with suppress(ValueError):
        everywhere = ip_address(host).is_unspecified
    if everywhere:
        raise SpecError(f"{host} means every interface; give the one address that the others dial", ("address",))
    return host, int(found[3])


class Card(Spec):
    """A party's name, the address on which it listens, and its self-signed Ed25519 ``certificate`` in PEM."""

    name: str = Field(min_length=1, max_length=200)
    address: str
    certificate: str

    @model_validator(mode="after")
    def _check_readable(self) -> Self:
        split_address(self.address)
        self.public_key()
        return self

    @property
    def fingerprint(self) -> str:
        """Thirty-two hexadecimal digits that identify the whole card, in groups for reading aloud."""
        return "-".join(re.findall("....", digest(self.to_dict())[:32]))

    def public_key(self) -> Any:
        from cryptography import x509
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        with suppress(ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
            key = x509.load_pem_x509_certificate(self.certificate.encode()).public_key()
            if isinstance(key, Ed25519PublicKey):
                return key
        raise SpecError("it cannot be read as an Ed25519 certificate", ("certificate",))

    def verifies(self, signature: Any, content: Any) -> bool:
        """Whether this party made the signature, which is in hexadecimal, for that content."""
        from cryptography.exceptions import InvalidSignature

        try:
            self.public_key().verify(bytes.fromhex(signature), to_sign(content))
        except (InvalidSignature, ValueError, TypeError):
            return False
        return True


def to_sign(content: Any) -> bytes:
    """Return the bytes that are signed. Their prefix keeps them apart from what the same key signs in TLS."""
    return b"supplypact contract\0" + canonical(content)


def read_cards(folder: str | PathLike[str]) -> Mapping[str, Card]:
    """Read all the cards in a folder, by name and in the order of the names."""
    require_extra("cryptography")
    cards: dict[str, Card] = {}
    for path in sorted(Path(folder).glob("*.card")):
        note_input(path)
        try:
            card = Card(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{path}: is no card, or is damaged ({error}); ask its owner for it again") from None
        if cards.setdefault(card.name, card) != card:
            raise InputError(f"{folder}: holds two different cards for {card.name!r}; remove the one that is not used")
    if not cards:
        raise InputError(f"{folder}: holds no cards; make one with 'supplypact identity', and add the others' cards")
    return dict(sorted(cards.items()))
