import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from supplypact.engines import rules
from supplypact.engines.compiled import kernel
from supplypact.engines.compiled.buffers import scratch
from supplypact.engines.compiled.lanes import LANES, in_lanes, lanes_of

PAIR, RESULTS = lanes_of("a b"), lanes_of("filled shipped ordered batched")


@njit(error_model="numpy")
def by_the_rules(pairs, results):
    a, b, result = in_lanes(pairs)[0].a, in_lanes(pairs)[0].b, in_lanes(results)[0]
    result.filled, result.shipped = kernel.fill_fraction(a, 0.5, b), kernel.shipment(a, b)
    result.ordered = kernel.order(7, 0.3, a, 0.7, b, 0.0, 9.0)
    result.batched = kernel.batched(a, 1.5, b, 0.7, 9.0, 1e-9)


@given(st.lists(st.one_of(st.integers(-3, 3), st.floats(-20, 20)), min_size=2 * LANES, max_size=2 * LANES))
def test_each_lane_follows_the_rules_to_the_last_bit_as_python_does(numbers):
    pairs, results = np.array(numbers, float).view(PAIR), np.zeros(1, RESULTS)
    pairs["b"] = np.abs(pairs["b"])
    by_the_rules(pairs, results)
    for a, b, found in zip(
        *(pairs[0][key].tolist() for key in "ab"), results.view((float, (4, LANES)))[0].T, strict=True
    ):
        assert found.tolist() == [
            rules.fill_fraction(a, 0.5, b),
            rules.shipment(a, b),
            rules.order(7, 0.3, a, 0.7, b, 0.0, 9.0),
            rules.batched(a, 1.5, b, 0.7, 9.0, 1e-9),
        ]


def test_scratch_memory_is_used_again_only_once_no_view_of_it_is_left():
    shape = 321, 123
    first = scratch(shape)
    address, view = first.ctypes.data, first.view(np.float32)[5:].T
    assert address % 64 == 0
    del first
    second = scratch(shape)
    assert not np.shares_memory(second, view)
    del view
    assert scratch(shape).ctypes.data == address
