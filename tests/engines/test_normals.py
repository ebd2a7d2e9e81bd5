import numpy as np
import pytest
from scipy import signal, stats

from supplypact.chain.demand import Arma, Process
from supplypact.engines.compiled.lanes import LANES
from supplypact.engines.compiled.normals import gaussian_source

NOISE = Process.white(0.0, 1.0)


def drawn(process, replications, *chunks):
    source = gaussian_source(process, np.random.default_rng(7), replications)
    return np.vstack([source(periods) for periods in chunks])


@pytest.mark.parametrize("lane", [0, 17, LANES - 1])
def test_a_replication_s_shocks_are_box_and_muller_s_on_numpy_s_own_generator(lane):
    generator = np.random.SFC64()
    words = np.random.default_rng(7).bit_generator.random_raw((4, LANES))[:, lane].copy()
    generator.state = generator.state | {"state": {"state": words}}
    first, second = (1 - (generator.random_raw((50_000, 2)) >> np.uint64(12)) / 2**52).T
    pairs = np.sqrt(-2 * np.log(first)) * np.exp(2j * np.pi * (second - 0.5))
    # A few dozen roundings, of numbers up to 5.
    np.testing.assert_allclose(drawn(NOISE, LANES, 100_000)[:, lane], pairs.view(float), rtol=0, atol=5e-14)


def test_shocks_are_normal_into_the_tails_and_unrelated_across_periods_and_replications():
    shocks = drawn(NOISE, 100, 9_999, 10_001)
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-4
    for side in (shocks, -shocks):
        assert stats.binomtest(int((side > 3.5).sum()), shocks.size, stats.norm.sf(3.5)).pvalue > 1e-4
    for each in (shocks, shocks**2):
        assert abs(np.corrcoef(each[1:].ravel(), each[:-1].ravel())[0, 1]) < 4 / shocks.size**0.5
    assert np.abs(np.corrcoef(shocks.T) - np.eye(100)).max() < 5.5 / len(shocks) ** 0.5


def test_arma_demand_filters_those_shocks_from_a_stationary_start():
    process = Arma(mean=50, shock_sd=2, ar=[0.6, -0.2], ma=[0.4]).process
    filtered = 50 + signal.lfilter([2, 0.8], [1, -0.6, 0.2], drawn(NOISE, 40, 300), axis=0)
    np.testing.assert_allclose(drawn(process, 40, 100, 200)[100:], filtered[100:], rtol=1e-12)
    (first,) = drawn(process, 20_000, 1)
    assert first.std() == pytest.approx(process.sd, rel=4 / (2 * len(first)) ** 0.5)
