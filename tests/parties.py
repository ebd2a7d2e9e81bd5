"""Runs the parties of private talks as real processes on loopback."""

import multiprocessing
import os
import shutil
import time
import warnings
from pathlib import Path

from manual import free_address

import supplypact as sp
from supplypact.remote.connections import MESSAGE, SHARE, Connections
from supplypact.remote.public_game import PublicGame

PROCESSES = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
PROCESSES.set_forkserver_preload(["supplypact.remote.talks", "supplypact.studies.settlement", "manual"])


def believed(name, holding, backorder, spread=2.0, **keys):
    """A firm that is believed to have these rates, or ones that are ``spread`` times higher or lower."""
    ways = (1 / spread, spread), (spread, 1 / spread)
    types = [{"probability": 0.5, "holding_cost": holding * h, "backorder_cost": backorder * b} for h, b in ways]
    return {"name": name, "lead_time": 1, "beliefs": types} | keys


def exchange_cards(folder, names):
    """Give each party a folder with its own key and all the cards."""
    cards = [sp.identity(name, free_address(), folder / name).card_file for name in names]
    for name in names:
        for card in cards:
            if card.parent.name != name:
                shutil.copy(card, folder / name)
    return folder


def hold_talks(folder, scenario, rates, each_party=None, hanging=None, **options):
    """Return each party's JSON, or the message that it ended with. A helper's rates are None."""
    jobs = {}
    for name, own in rates.items():
        keys = {"scenario": scenario, "rates": own} | options | (each_party or {}).get(name, {})
        ours, theirs = PROCESSES.Pipe(duplex=False)
        jobs[name] = ours, PROCESSES.Process(target=_party, args=(theirs, Path(folder), name, keys), daemon=True)
        jobs[name][1].start()
        theirs.close()
    results = {}
    for name, (pipe, process) in jobs.items():
        try:
            results[name] = pipe.recv() if name != hanging and pipe.poll(600) else "hung"
        except EOFError:
            results[name] = "died"
        process.kill()
    return results


def _party(pipe, folder, name, options):
    warnings.simplefilter("ignore", sp.SupplypactWarning)
    options.pop("fault", lambda: None)()
    try:
        result = sp.talk(name=name, keys=folder / name, **options)
        result.save(folder / name / "deal")
        pipe.send(result.to_dict() | {"opened": result.opened})
    except sp.InputError as error:
        pipe.send(str(error))


def decline(offer):
    return False


def at_topic(topic, what):
    """Make this process misbehave when it first comes to send a message on some topic."""
    send = Connections.send

    def faulty(self, said, content, to=None):
        if said != topic:
            return send(self, said, content, to)
        if what == "die":
            os._exit(1)
        if what == "hang":
            self.loop.call_soon_threadsafe(time.sleep, 600)
        if what == "forge":
            return send(self, said, "00" * 64, to)
        for name in self.others:
            self.loop.call_soon_threadsafe(self.write, name, {"shares": SHARE}.get(what, MESSAGE), b"\x80rubbish" * 2)
        return time.sleep(600 * (what == "hang"))

    Connections.send = faulty


def another_processor():
    """Make this process find measures that differ in their last digits."""
    measured, take_today = PublicGame.measured, PublicGame.take_today

    def nudged(self, plan):
        found = measured(self, plan)
        return found._replace(measures=found.measures * (1 + 1e-6))

    def first_nudged(self, measures):
        take_today(self, measures if hasattr(self, "today") else measures * (1 - 1e-6))

    PublicGame.measured, PublicGame.take_today = nudged, first_nudged


def another_version():
    sp.__version__ = "0.0.1"
