"""A worker process. It unpickles a job and then tasks from standard input, and pickles a reply to each."""

import os
import pickle
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO


def _listen(requests: BinaryIO, inbox: SimpleQueue[bytes]) -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        # The pipe closes however the parent ends, even by kill -9, so no worker outlives it.
        os._exit(0)


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a task prints must not get among the replies
    # NumPy's libraries look at standard input as they load, which on Windows waits for any read of it to end.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def reply(message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    inbox = SimpleQueue[bytes]()
    Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        job = pickle.loads(inbox.get())
    except Exception as error:
        reply(f"{type(error).__name__}: {error}")
        return
    reply(None)
    while True:
        reply(job.perform(pickle.loads(inbox.get())))


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(1)  # an orderly exit would wait for the listener to let go of its pipe
