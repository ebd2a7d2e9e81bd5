"""Mutual TLS connections between all the parties, which end the talks when one of them fails."""

import asyncio
import json
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, NoReturn, Self, TypeVar

from supplypact.errors import InputError
from supplypact.phrases import listing
from supplypact.remote.keys import Keyring
from supplypact.settlement.cards import split_address

T = TypeVar("T")

HEADER = struct.Struct("<cI")
"""A frame starts with its kind and its length."""
MESSAGE, SHARE, PULSE, STOP, GOODBYE = b"M", b"S", b"P", b"X", b"G"
MOST_BYTES = 2**28
PATIENCE = 30
"""A party that shows signs of life may take so many timeouts over one step, such as a person's answer."""
GRACE = 2.0
"""The seconds that work in hand gets to finish, once the talks have failed."""


class TalksError(InputError):
    """The talks ended early. The message names the party that caused it, where that can be told."""


class Connections:
    """One party's connections. They run in a thread of their own, so that it shows signs of life while it computes.

    ``opened`` records every message that this party has read, and every result that was opened to it.
    """

    def __init__(self, keys: Keyring, timeout: float) -> None:
        self.keys, self.name, self.timeout = keys, keys.name, timeout
        self.parties = list(keys.cards)
        self.others = [name for name in self.parties if name != self.name]
        self.opened: list[dict[str, Any]] = []
        self.on_share: Callable[[str, bytes], None] | None = None
        self.loop = asyncio.SelectorEventLoop()
        self._failure: Future[str] = Future()
        self._writers: dict[str, asyncio.StreamWriter] = {}
        self._inboxes = {name: SimpleQueue[bytes | None]() for name in self.others}
        self._refusals: dict[str, str] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._closed = False
        self._thread = threading.Thread(target=self._keep_running, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # Only a TalksError is passed on in words. Any other message could hold a private figure.
        reason = str(error) if isinstance(error, TalksError) else "it had a fault of its own, or was interrupted"
        farewell = (STOP, reason.encode(errors="replace")) if error else (GOODBYE, b"")
        self.fail("the talks are over")
        with suppress(Exception):  # no fault in hanging up may cost a firm the contract that it has just signed
            asyncio.run_coroutine_threadsafe(self._close(*farewell), self.loop).result(3 * GRACE)
        self._closed = True
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join(GRACE)

    def meet(self, facts: Mapping[str, str]) -> None:
        """Connect to all parties, and refuse any whose ``facts``, such as its version, differ from ours."""
        self.call(self._connect())
        self.send("hello", facts)
        for name in self.others:
            theirs = self.receive(name, "hello", dict, self.timeout)
            if key := next((key for key in facts if theirs.get(key) != facts[key]), None):
                raise TalksError(
                    f"{name} and {self.name} differ in their {key} ({theirs.get(key)!s:.16} and {facts[key]:.16}); "
                    "all parties need the same"
                )

    def guarding(self, work: Callable[[], T]) -> T:
        """Do some work in another thread, so that a party's failure is reported without waiting for its end."""
        done: Future[T] = Future()

        def run() -> None:
            try:
                done.set_result(work())
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=partial(copy_context().run, run), daemon=True).start()
        return self._result(done, GRACE)

    def call(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine beside the connections, and wait for it."""
        return self._result(asyncio.run_coroutine_threadsafe(work, self.loop), 0.0)

    def send(self, topic: str, content: Any, to: Iterable[str] | None = None) -> None:
        """Send plain data to some of the other parties, or to all."""
        frame = json.dumps([topic, content], allow_nan=False).encode()
        for name in self.others if to is None else to:
            if name != self.name:
                self.loop.call_soon_threadsafe(self.write, name, MESSAGE, frame)

    def receive(self, sender: str, topic: str, read: Callable[[Any], T], seconds: float | None = None) -> T:
        """Wait for a party's next message, which must be on this topic, and which ``read`` must accept."""
        deadline = time.monotonic() + (seconds := seconds or PATIENCE * self.timeout)
        while True:
            failed = self._failure.done()
            with suppress(Empty):
                frame = self._inboxes[sender].get(not failed, 0.05)
                break
            if failed:
                self._raise_failure()
            if time.monotonic() > deadline:
                raise TalksError(f"{sender} gave no answer within {seconds:g} seconds; a longer --timeout waits longer")
        if frame is None:
            raise TalksError(f"{sender} left before it had sent its {topic}")
        try:
            said, content = json.loads(frame)
            if said != topic:
                raise ValueError(said)
            value = read(content)
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
            raise TalksError(f"{sender} sent rubbish in place of its {topic}") from None
        self.opened.append({"from": sender, "topic": topic, "content": content})
        return value

    def exchange(self, topic: str, content: Any, among: Iterable[str], read: Callable[[Any], T]) -> dict[str, T]:
        """Send a message to some parties, and return what each of them sent, this party included."""
        self.send(topic, content, names := list(among))
        own = json.loads(json.dumps(content))
        return {name: read(own) if name == self.name else self.receive(name, topic, read) for name in names}

    def announce(self, sender: str, topic: str, make: Callable[[], Any], to: list[str], read: Callable[[Any], T]) -> T:
        """Have one party make some data and send it to others. All then go on with the very same numbers."""
        if sender != self.name:
            return self.receive(sender, topic, read)
        self.send(topic, content := make(), to)
        return read(json.loads(json.dumps(content)))

    def write(self, name: str, kind: bytes, payload: bytes) -> None:
        """Send a frame, from the connections' own thread."""
        if not (writer := self._writers[name]).is_closing():
            writer.write(HEADER.pack(kind, len(payload)) + payload)

    def fail(self, reason: str) -> None:
        """End the talks. The first reason stands."""
        with suppress(Exception):
            self._failure.set_result(reason)

    def _raise_failure(self) -> NoReturn:
        raise TalksError(self._failure.result())

    def _result(self, work: Future[T], grace: float) -> T:
        either: list[Future[Any]] = [work, self._failure]
        while not wait(either, 0.5, FIRST_COMPLETED).done:  # an endless wait would block Ctrl+C on Windows
            pass
        if not wait([work], grace).done:
            self._raise_failure()
        return work.result()

    def _keep_running(self) -> None:
        asyncio.set_event_loop(self.loop)
        while not self._closed:  # MPyC stops the loop when one of its steps fails
            self.loop.run_forever()
        self.loop.close()

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(self.loop.create_task(work))

    def _context(self, side: Any, trusted: Iterable[str]) -> ssl.SSLContext:
        """Return the TLS settings that show our certificate, and accept only those on some parties' cards."""
        context, cards = ssl.SSLContext(side), self.keys.cards
        context.minimum_version, context.check_hostname = ssl.TLSVersion.TLSv1_3, False
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cadata="\n".join(cards[name].certificate for name in trusted))
        with TemporaryDirectory() as folder:  # the ssl module reads a certificate only from a file
            (own := Path(folder) / "certificate.pem").write_text(cards[self.name].certificate)
            context.load_cert_chain(own, self.keys.key_file)
        return context

    async def _connect(self) -> None:
        """Dial the parties whose names come after ours, and wait for the others to dial."""
        address, place = self.keys.cards[self.name].address, self.parties.index(self.name)
        host, port = split_address(address)
        try:
            found = await self.loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            if any(ip_address(each[4][0]).is_unspecified for each in found):
                raise OSError(0, "it means every interface")
            server = await asyncio.start_server(partial(self._answer, self.parties[:place]), host, port)
        except (OSError, UnicodeError) as error:
            raise TalksError(
                f"{self.name} cannot listen on {address}, the address in its card ({error}); free that port, or "
                "make a card with an address of this machine"
            ) from None
        self._start(self._pulse())
        for name in self.parties[place + 1 :]:
            self._start(self._dial(name))
        deadline = time.monotonic() + self.timeout
        try:
            while missing := [name for name in self.others if name not in self._writers]:
                if time.monotonic() > deadline:
                    why = " ".join(said for name, said in self._refusals.items() if name in ("", *missing))
                    advice = why or "Start all parties within that time, or give a longer --timeout."
                    raise TalksError(f"{listing(missing)} did not come within {self.timeout:g} seconds. {advice}")
                await asyncio.sleep(0.02)
        finally:
            server.close()

    async def _dial(self, name: str) -> None:
        card, context = self.keys.cards[name], self._context(ssl.PROTOCOL_TLS_CLIENT, [name])
        while True:
            try:
                reader, writer = await asyncio.open_connection(*split_address(card.address), ssl=context)
            except ssl.SSLCertVerificationError:
                self._refusals[name] = f"Whoever answers at {card.address} does not match the card of {name}."
            except (OSError, UnicodeError):
                pass
            else:
                # In TLS 1.3 a caller hears only later whether it was accepted, so the other side speaks first.
                with suppress(OSError, EOFError):
                    if self._holder(writer) == name and await reader.readexactly(1) == PULSE:
                        return await self._listen(name, reader, writer)
                writer.close()
                self._refusals[name] = f"{name} hung up; check that it has the right card of {self.name}."
            await asyncio.sleep(0.5 if name in self._refusals else 0.1)

    def _answer(self, callers: list[str], reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Take a call. One from a stranger is dropped, and the wait for the parties goes on."""

        async def greet() -> None:
            with suppress(OSError):
                await writer.start_tls(self._context(ssl.PROTOCOL_TLS_SERVER, self.others))
                if (name := self._holder(writer)) in callers and name not in self._writers:
                    writer.write(PULSE)
                    await self._listen(name, reader, writer)
                    return
            self._refusals[""] = "A call failed, as one side did not know the other's card; compare the cards."
            writer.close()

        writer.transport.pause_reading()  # type: ignore[attr-defined]
        self._start(greet())

    def _holder(self, writer: asyncio.StreamWriter) -> str:
        """Return the party whose card has exactly the certificate that the other side has proved to hold."""
        shown, cards = writer.get_extra_info("ssl_object").getpeercert(True), self.keys.cards
        return next((name for name in self.others if ssl.PEM_cert_to_DER_cert(cards[name].certificate) == shown), "")

    async def _listen(self, name: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._writers[name] = writer
        try:
            while True:
                kind, size = HEADER.unpack(await self._read(reader, HEADER.size))
                if kind not in (MESSAGE, SHARE, PULSE, STOP, GOODBYE) or size > MOST_BYTES:
                    raise ValueError(kind)
                payload = await self._read(reader, size)
                if kind == MESSAGE:
                    self._inboxes[name].put(payload)
                elif kind == SHARE:
                    if self.on_share is None:
                        raise ValueError(kind)
                    self.on_share(name, payload)
                elif kind == STOP:
                    return self.fail(f"{name} ended the talks: {payload[:600].decode(errors='replace')}")
                elif kind == GOODBYE:
                    return self._inboxes[name].put(None)
        except TimeoutError:
            self.fail(f"{name} has given no sign of life for {self.timeout:g} seconds")
        except (OSError, EOFError):
            self.fail(f"the connection to {name} was lost")
        except ValueError:
            self.fail(f"{name} sent rubbish")
        finally:
            writer.close()

    async def _read(self, reader: asyncio.StreamReader, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            async with asyncio.timeout(self.timeout):
                more = await reader.read(size - len(data))
            if not more:
                raise EOFError
            data += more
        return bytes(data)

    async def _pulse(self) -> None:
        while True:
            for name in self._writers:
                self.write(name, PULSE, b"")
            await asyncio.sleep(min(self.timeout / 10, 1.0))

    async def _close(self, kind: bytes, reason: bytes) -> None:
        self.loop.set_exception_handler(lambda *_: None)
        for name in self._writers:
            self.write(name, kind, reason)
        # The others hang up once they have read this. Hanging up first could make them lose what is still unread.
        deadline = time.monotonic() + 2 * GRACE
        while time.monotonic() < deadline and not all(each.is_closing() for each in self._writers.values()):
            await asyncio.sleep(0.01)
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        for writer in self._writers.values():
            writer.transport.abort()
        await asyncio.sleep(0.01)
