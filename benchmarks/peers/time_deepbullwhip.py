"""Its best rate over several batch sizes, and the rate that it sustains at that size.

Demand and forecasts are made beforehand, and not timed.
"""

import json
import sys
import time
from functools import partial

import numpy as np
from deepbullwhip import EchelonConfig, VectorizedSupplyChain
from harness import seconds
from scipy.signal import lfilter

firms, periods, duration = map(json.loads, sys.argv[1:])
chain = VectorizedSupplyChain([EchelonConfig(f"f{i}", 2, 1.0, 4.0) for i in range(firms)])
runs = []
for paths in (256, 1000, 4000):
    departures = lfilter([5], [1, -0.5], np.random.default_rng(0).standard_normal((paths, periods)))
    forecasts = 50 + lfilter([0.3], [1, -0.7], departures)
    work = partial(chain.simulate, 50 + departures, forecasts, np.full(forecasts.shape, 5.0))
    runs.append((firms * periods * paths / seconds(work, 3), paths, work))
rate, paths, work = max(runs)
start, count = time.process_time(), 0
while (spent := time.process_time() - start) < duration:
    work()
    count += 1
print(json.dumps({"rate": rate, "sustained": firms * periods * paths * count / spent}))
