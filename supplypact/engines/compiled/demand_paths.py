"""The demand of every replication, the same for either engine and for any number of threads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from supplypact.chain.demand import Arma, Demand, Source
from supplypact.chain.distributions import Normal
from supplypact.chain.filters import Array
from supplypact.chain.graph import Chain
from supplypact.engines.operation import Settings

BLOCK = 128
CHUNK = 64_000
"""The numbers that are drawn at once, which stay in the processor's cache until they are used."""
MOST_HELD = 4_000_000
"""The numbers that are kept at once for replications that run one after another."""


class PathBlock(NamedTuple):
    """Some replications, which draw from one generator of their own."""

    replications: int
    seed: np.random.SeedSequence

    def demand(self, chain: Chain, periods: int) -> Iterator[Array]:
        """Yield a few hundred periods at a time, by row, period and replication. Rows: streams, hazards, positions."""
        rng = np.random.Generator(np.random.SFC64(self.seed))
        sources = list(chain.joint.sources(rng, self.replications, _source))
        chunk = max(CHUNK // max(self.replications, BLOCK) // len(sources), 20)
        if chain.hazards:  # these have a generator of their own, so that adding one leaves the demand as it was
            other = np.random.Generator(np.random.PCG64(self.seed))
            sources += [hazard.source(other, self.replications) for hazard in chain.hazards.values()]
        if chain.paths:
            sources.append(chain.paths.source(rng, self.replications))
        chunks = (_rows(sources, min(chunk, periods - first)) for first in range(0, periods, chunk))
        return map(chain.paths.filled, chunks) if chain.paths else chunks

    def one_by_one(self, chain: Chain, periods: int) -> Iterator[Array]:
        """Yield each replication's rows. To save memory, a long block is drawn again for every few replications."""
        rows = len(chain.streams) + len(chain.hazards) + bool(chain.paths)
        size = max(MOST_HELD // (rows * periods), 1)
        for first in range(0, self.replications, size):
            held, start = np.empty((min(size, self.replications - first), rows, periods)), 0
            for chunk in self.demand(chain, periods):
                held[..., start : start + chunk.shape[1]] = chunk[..., first : first + size].transpose(2, 0, 1)
                start += chunk.shape[1]
            yield from held


def _rows(sources: list[Source], periods: int) -> Array:
    return sources[0](periods)[None] if len(sources) == 1 else np.stack([source(periods) for source in sources])


def _source(stream: Demand, rng: np.random.Generator, replications: int) -> Source:
    """The stream's own source, or a faster, compiled one if its shocks are normal."""
    if type(stream) not in (Arma, Normal):
        return stream.source(rng, replications)
    from supplypact.engines.compiled.normals import gaussian_source  # numba takes a while to load

    return gaussian_source(stream.process, rng, replications)


def block_size(settings: Settings) -> int:
    """Return the replications in a block. Large runs get larger blocks, which take less setting up."""
    return 4 * BLOCK if settings.replications >= 128 * BLOCK else BLOCK


def blocks(settings: Settings, rng: np.random.Generator) -> Iterator[PathBlock]:
    entropy, size = rng.integers(2**63, size=2).tolist(), block_size(settings)
    for first in range(0, settings.replications, size):
        yield PathBlock(min(size, settings.replications - first), np.random.SeedSequence(entropy, spawn_key=[first]))
