"""Whether `run` ends in a deal or a plain reason on many networks shaped like real ones, and how long it takes.

The arguments, if any, are the numbers of stages to try.
"""

import sys
import time
import warnings

from harness import HERE, finish, target

import supplypact as sp

sys.path.append(str(HERE.parent / "tests"))
from supply_networks import supply_network

SEEDS = range(5)

crashes = unconverged = 0
for stages in map(int, sys.argv[1:] or (10, 15, 20, 30, 45, 60, 90)):
    for seed in SEEDS:
        start = time.process_time()
        with warnings.catch_warnings(record=True, action="always") as warned:
            try:
                study = sp.run(supply_network(stages, seed)).to_dict()
                saved = study["deal"]["savings"] / study["status_quo"]["total_cost"]
                ending = f"a deal that saves {saved:.1%}" if study["deal"]["agreed"] else "no deal"
            except sp.InputError as error:
                ending = f"refused: {error}"
            except Exception as error:
                ending, crashes = f"CRASHED: {error!r}", crashes + 1
        print(f"{stages} stages, seed {seed}, {time.process_time() - start:.0f} s: {ending}", flush=True)
        for message in dict.fromkeys(str(each.message) for each in warned):
            print(f"  {message}")
        unconverged += any("converge" in str(each.message) for each in warned)
print(f"Networks on which a search said that it had not converged: {unconverged}")
target("crashes", crashes, at_most=0)
finish()
