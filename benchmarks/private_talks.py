"""Private talks among real processes on loopback: each party's CPU time, and the part of the saving that is kept.

python benchmarks/private_talks.py [FIRMS...]
"""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import command, finish, imports, line, target

import supplypact as sp


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def talks(count, folder):
    """A base-stock line, in which each rate is believed to be from half to twice a usual one."""
    rng, firms, truth = np.random.default_rng(count), line(count, lead_time=2), {}
    for place, firm in enumerate(firms):
        name, usual = firm["name"], {"holding_cost": 1 / (1 + 0.4 * place), "backorder_cost": 6 / (1 + 0.4 * place)}
        firm["beliefs"] = [{"probability": 0.5} | {key: by * usual[key] for key in usual} for by in (0.5, 2)]
        truth[name] = {key: rate * 2 ** rng.uniform(-1, 1) for key, rate in usual.items()}
        (folder / f"{name}.json").write_text(json.dumps(truth[name]))
        sp.identity(name, free_address(), folder)
    public = {"game": "base-stock", "demand": {"kind": "normal", "mean": 100, "sd": 20}, "firms": firms}
    (folder / "public.json").write_text(json.dumps(public))

    def party(name):
        own = "--as", name, "--keys", folder, "--rates", folder / f"{name}.json", "--out", folder / name
        return command("talk", folder / "public.json", *own, "--timeout", "600", "--json")

    with ThreadPoolExecutor(count) as threads:
        used = list(threads.map(party, truth))
    means = [firm | {key: np.mean([each[key] for each in firm["beliefs"]]) for key in usual} for firm in firms]
    today, informed = (
        sp.solve(public | {"firms": means}).status_quo.plan,
        [firm | truth[firm["name"]] for firm in firms],
    )
    staying = [firm | {"policy": {"kind": "base-stock", "level": today[firm["name"]]}} for firm in informed]
    before = sp.evaluate(public | {"firms": staying}).to_dict()["total_cost"]
    most = before - sp.solve(public | {"firms": informed}).optimum.total_cost
    return [each.seconds for each in used], sum(json.loads(each.printed)["gain"] for each in used) / most


unit = imports()
for count in map(int, sys.argv[1:] or (3, 10)):
    with TemporaryDirectory() as folder:
        seconds, kept = talks(count, Path(folder))
    print(f"{count} firms: {min(seconds):.1f} to {max(seconds):.1f} s of CPU each; imports {unit:.2f} s")
    target(f"{count} firms, slowest party over imports", max(seconds) / unit, at_most=10 if count == 3 else None)
    target(f"{count} firms, part of the saving kept", kept, at_least=0.97)
finish()
