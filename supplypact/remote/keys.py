"""Makes a party's private key and public card, and reads them back."""

import json
import os
import secrets
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from supplypact.errors import InputError, suggest
from supplypact.output import note_input, writing
from supplypact.report.document import Section
from supplypact.report.formats import stems
from supplypact.results import Result
from supplypact.settlement.cards import Card, read_cards, require_extra, to_sign

VALID_DAYS = 3650


@dataclass(frozen=True, eq=False)
class Identity(Result):
    """What `identity` wrote: the ``card``, its ``card_file`` to send to the others, and the ``key_file`` to keep."""

    card: Card
    card_file: Path
    key_file: Path

    def to_dict(self) -> dict[str, Any]:
        public = {"name": self.card.name, "address": self.card.address, "fingerprint": self.card.fingerprint}
        return public | {"card": str(self.card_file), "key": str(self.key_file)}

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([self.to_dict()]).set_index("name")

    def sections(self) -> list[Section]:
        told = [
            f"Send {self.card_file} to the other parties. Show {self.key_file} to nobody.",
            f"Have them check its fingerprint with you by another route: {self.card.fingerprint}",
        ]
        return [Section(f"Identity of {self.card.name}", told)]


def identity(name: str, address: str, out: str | PathLike[str]) -> Identity:
    """Make a party's private key, and the public card that the others need for `talk`.

    Parameters
    ----------
    name : str
        A firm's name in the scenario, or its owner's. Any other name makes a helper.
    address : str
        The ``HOST:PORT`` on which this party will listen, and which the others will dial.
    out : path
        The folder for ``NAME.key`` and ``NAME.card``. Neither is ever overwritten.

    Returns
    -------
    Identity
        The ``card``, ``card_file`` and ``key_file``.

    Examples
    --------
    >>> sp.identity("shop", "127.0.0.1:7401", "keys").card_file.name
    'shop.card'
    """
    require_extra("cryptography")
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = Ed25519PrivateKey.generate(), datetime.now(UTC)
    # TLS looks a trusted certificate up by its subject, so no two may share one.
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"supplypact {secrets.token_hex(16)}")])
    span = now - timedelta(days=2), now + timedelta(days=VALID_DAYS)
    unsigned = x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number(), *span)
    certificate = unsigned.add_extension(x509.BasicConstraints(False, None), critical=True).sign(key, None)
    card = Card(name=name, address=address, certificate=certificate.public_bytes(Encoding.PEM).decode())
    folder = Path(out)
    key_file, card_file = (folder / f"{stems([name])[name]}.{suffix}" for suffix in ("key", "card"))
    if taken := [path for path in (key_file, card_file) if os.path.lexists(path)]:
        raise InputError(f"{taken[0]}: exists already, and is never overwritten; use it, or give another --out")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with open(key_file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        card_file.write_text(json.dumps(card.to_dict(), indent=1), encoding="utf-8")
    return Identity(card, card_file, key_file)


@dataclass(frozen=True, eq=False)
class Keyring:
    """One party's ``name`` and private key, with every party's card."""

    name: str
    cards: Mapping[str, Card]
    key_file: Path
    _key: Any

    @classmethod
    def read(cls, folder: str | PathLike[str], name: str) -> Self:
        cards = read_cards(folder)
        if name not in cards:
            raise InputError(f"{folder}: has no card for {name!r}; {suggest(name, cards)}")
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives.serialization import load_pem_private_key

        note_input(path := Path(folder) / f"{stems([name])[name]}.key")
        try:
            if sys.platform != "win32" and path.stat().st_mode & 0o077:
                raise InputError(f"{path}: other users have access to this key; run chmod 600 on it")
            key = load_pem_private_key(path.read_bytes(), None)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
            raise InputError(f"{path}: is missing or damaged; put the key that 'identity' wrote there") from None
        if key.public_key() != cards[name].public_key():
            raise InputError(f"{path}: does not belong to the card of {name!r}; use the pair that 'identity' wrote")
        keys = [card.public_key().public_bytes_raw() for card in cards.values()]
        if min(len(set(keys)), len({card.address for card in cards.values()})) < len(cards):
            raise InputError(f"{folder}: two cards have the same key or address; each party needs its own")
        return cls(name, cards, path, key)

    def sign(self, content: Any) -> str:
        return str(self._key.sign(to_sign(content)).hex())
