"""Its best rate over several batch sizes. Demand and forecasts are made beforehand, and not timed."""

import json
import sys
from functools import partial

import numpy as np
from deepbullwhip import EchelonConfig, VectorizedSupplyChain
from harness import seconds
from scipy.signal import lfilter

firms, periods = map(json.loads, sys.argv[1:])
chain = VectorizedSupplyChain([EchelonConfig(f"f{i}", 2, 1.0, 4.0) for i in range(firms)])
rates = []
for paths in (256, 1000, 4000):
    departures = lfilter([5], [1, -0.5], np.random.default_rng(0).standard_normal((paths, periods)))
    forecasts = 50 + lfilter([0.3], [1, -0.7], departures)
    work = partial(chain.simulate, 50 + departures, forecasts, np.full(forecasts.shape, 5.0))
    rates.append(firms * periods * paths / seconds(work, 3))
print(json.dumps({"rate": max(rates)}))
