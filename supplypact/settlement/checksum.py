"""The checksum that identifies a stored contract."""

import json
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from pydantic import PrivateAttr

from supplypact.chain.spec import Spec


class Checksummed(Spec):
    """What ``contract.json`` holds, under any kind of contract."""

    _checksum: str = PrivateAttr("")

    @property
    def checksum(self) -> str:
        """Sixteen hexadecimal digits that identify the contract. One that was loaded keeps its file's."""
        self._checksum = self._checksum or checksum_of(self.to_dict())
        return self._checksum


def checksum_of(data: Mapping[str, Any]) -> str:
    """Hash the content alone, so that other line ends, another order of keys or 2 for 2.0 do not change it."""
    content = json.loads(json.dumps(data), parse_int=float, parse_float=lambda text: float(text) + 0.0)
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
