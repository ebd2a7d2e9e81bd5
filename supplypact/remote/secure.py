"""The secure computations, which MPyC carries out over our own connections."""

import asyncio
import logging
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from supplypact.phrases import listing
from supplypact.remote.connections import SHARE, Connections, TalksError

BITS = 64
LARGEST_INPUT = 2**36
"""Inputs stay within this, so that weighted sums of them fit the secure integers."""
LABEL_BYTES = 8
OPTIONS = ("--no-log", "--no-prss", "--no-uvloop", "--mix32-64bit", "--sec-param", "40")
"""With ``--mix32-64bit`` shares travel as plain numbers. Otherwise MPyC would unpickle what others send."""


def tolerated(parties: int) -> int:
    """Return how many parties may pool what they see, and still learn nothing but their own results."""
    return (parties - 1) // 2


class SecureSteps:
    """Computes on the firms' secret whole numbers. All parties take each step together; a helper has no input.

    A step's ``receivers`` list, for each of its results, the parties to which it is opened.
    """

    def __init__(self, connections: Connections, firms: Sequence[str]) -> None:
        self._connections, self._firms = connections, list(firms)
        self._shares: dict[str, dict[int, asyncio.Future[bytes]]] = {name: {} for name in connections.others}
        connections.call(self._set_up())

    def best(self, gains: Sequence[int]) -> int:
        """Return the first place at which the firms' summed gains are greatest. It is opened to the firms alone."""
        step = {"kind": "best", "sizes": [len(gains)] * len(self._firms), "receivers": [self._firms]}
        return self.agreed_place(self._take(step, gains)[0], len(gains))

    def weighted_sums(self, value: int, weights: list[list[int]], receivers: list[list[str]]) -> list[int | None]:
        """Return sums of the firms' values, with a row of public ``weights`` for each."""
        step = {"kind": "sums", "sizes": [1] * len(self._firms), "table": weights, "receivers": receivers}
        return self._take(step, [value])

    def row(self, choice: int, table: np.ndarray, receivers: list[list[str]]) -> list[int | None]:
        """Return the row of a public ``table`` that has an axis for each firm's secret choice."""
        step = {"kind": "row", "sizes": table.shape[:-1], "table": table.tolist(), "receivers": receivers}
        options = table.shape[self._firms.index(self._connections.name)]
        return self._take(step, [int(option == choice) for option in range(options)])

    def agreed_place(self, place: int | None, count: int) -> int:
        """Return a place in a list that was opened to all firms, once they have seen that it is the same for all."""
        seen = self._connections.exchange("result", place, self._firms, int)
        if place is None or not 0 <= place < count or len(set(seen.values())) > 1:
            raise TalksError("a party sent false shares, and secret sharing cannot tell which")
        return place

    def finish(self, agreed: bool) -> None:
        """Tell any helpers that the talks are over."""
        helpers = [name for name in self._connections.others if name not in self._firms]
        self._connections.send("step", {"kind": "end", "agreed": agreed}, helpers)

    def assist(self) -> bool:
        """Take each step that the firms ask for, as a helper. Return whether they signed."""
        while (step := self._common({name: self._receive_step(name) for name in self._firms}))["kind"] != "end":
            self._connections.call(self._within_time(step, []))
        return bool(step.get("agreed"))

    def _receive_step(self, name: str) -> dict[str, Any]:
        return self._connections.receive(name, "step", lambda step: {**step, "kind": step["kind"]})

    def _take(self, step: dict[str, Any], secret: Sequence[int]) -> list[int | None]:
        connections = self._connections
        connections.send("step", step, [name for name in connections.others if name not in self._firms])
        step = self._common(connections.exchange("step", step, self._firms, dict))
        results = connections.call(self._within_time(step, secret))
        connections.opened.append({"from": None, "topic": step["kind"], "content": results})
        return results

    def _common(self, steps: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
        asked = list(steps.values())
        if odd := [name for name, step in steps.items() if 2 * asked.count(step) <= len(asked)]:
            raise TalksError(f"the firms asked for different computations, and no majority is with {listing(odd)}")
        return asked[0]

    async def _set_up(self) -> None:
        """Make MPyC's runtime. It takes its options from the command line, and sets up logging, on import."""
        connections, root = self._connections, logging.getLogger()
        places = "-M", str(len(connections.parties)), "-I", str(connections.parties.index(connections.name))
        threshold = "-T", str(tolerated(len(connections.parties)))
        arguments, sys.argv, quiet = sys.argv, ["supplypact", *OPTIONS, *places, *threshold], logging.NullHandler()
        root.addHandler(quiet)
        try:
            given, runtime = sys.argv, import_module("mpyc.runtime")
            sys.argv = given
            self._mpc = runtime.setup()
        finally:
            sys.argv = arguments
            root.removeHandler(quiet)
        self._integer = self._mpc.SecInt(BITS)
        for party, name in zip(self._mpc.parties, connections.parties, strict=True):
            party.protocol = SimpleNamespace(send=partial(self._send, name), receive=partial(self._expect, name))
        connections.on_share = self._arrive
        connections.loop.set_exception_handler(self._on_fault)
        self._last_sender = ""

    def _on_fault(self, loop: object, context: Mapping[str, Any]) -> None:
        if self._last_sender and not isinstance(context.get("exception"), OSError | None):
            self._connections.fail(f"the shares did not fit together; the last came from {self._last_sender}")

    def _send(self, name: str, label: int, shares: bytes) -> None:
        self._connections.write(name, SHARE, label.to_bytes(LABEL_BYTES, "little", signed=True) + shares)

    def _expect(self, name: str, label: int) -> asyncio.Future[bytes]:
        """Return the future for a party's shares under a label. It is forgotten once they are sent and awaited."""
        if label in self._shares[name]:
            return self._shares[name].pop(label)
        return self._shares[name].setdefault(label, self._connections.loop.create_future())

    def _arrive(self, name: str, frame: bytes) -> None:
        shares = frame[LABEL_BYTES:]
        awaited = self._expect(name, int.from_bytes(frame[:LABEL_BYTES], "little", signed=True))
        if len(frame) < LABEL_BYTES or len(shares) % self._integer.field.byte_length or awaited.done():
            raise ValueError("these are no shares")
        self._last_sender = name
        awaited.set_result(shares)

    async def _within_time(self, step: Mapping[str, Any], secret: Sequence[int]) -> list[int | None]:
        connections = self._connections
        work = asyncio.ensure_future(self._compute(step, secret))
        if (await asyncio.wait([work], timeout=connections.timeout))[0]:
            return work.result()
        late = [name for name, own in self._shares.items() if not all(each.done() for each in own.values())]
        raise TalksError(f"the shares of {listing(late)} did not come within {connections.timeout:g} seconds")

    async def _compute(self, step: Mapping[str, Any], secret: Sequence[int]) -> list[int | None]:
        mpc, connections, inputs = self._mpc, self._connections, []
        for name, size in zip(self._firms, step["sizes"], strict=True):
            own = np.array(secret if name == connections.name else [0] * size, dtype=object)
            inputs.append(mpc.input(self._integer.array(own), senders=connections.parties.index(name)))
        if step["kind"] == "best":
            results = [mpc.np_argmax(sum(inputs[1:], inputs[0]))]
        else:
            table = self._integer.array(np.array(step["table"], dtype=object))
            if step["kind"] == "sums":
                table = table @ mpc.np_concatenate(inputs)
            else:
                for choice in inputs:
                    table = choice @ table.reshape(choice.size, -1)
            results = mpc.np_tolist(table)
        opened = [
            mpc.output(result, [connections.parties.index(name) for name in names])
            for result, names in zip(results, step["receivers"], strict=True)
        ]
        return [await each for each in opened]
