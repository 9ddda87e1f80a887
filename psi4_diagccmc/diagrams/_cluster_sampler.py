"""The published sampler: a cluster first, then a vertex that fits it."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from .._arrays import Floats, Words
from .._team import Team
from ..amplitudes._cluster_operator import ClusterOperator
from ..hamiltonian._spin_orbitals import SpinOrbitals
from ..hamiltonian._vertices import Vertices
from ._cluster_steps import contributions, select
from ._cluster_tables import couplings, even_selection, topologies
from ._diagram import BATCH
from ._sampler import Piece, Worker

# The paper lets one spawn move an amplitude by this many granularities at most.
LARGEST_SPAWN = 3.0


class ClusterSampler:
    """Samples all diagrams but those in which no amplitude or target is above `exact_rank`.

    Its samples differ in size. It makes so many attempts that none can exceed the size asked for.
    """

    def __init__(
        self, orbitals: SpinOrbitals, vertices: Vertices, level: int, exact_rank: int
    ) -> None:
        self._vertices = vertices
        self._topologies = topologies(orbitals, vertices, level, exact_rank)
        self._sizes = np.empty(0)

    def prepare(self, cluster: ClusterOperator, sizes: Floats, team: Team, stream: Words) -> None:
        if not np.array_equal(sizes, self._sizes):
            self._sizes, self._couplings = sizes.copy(), couplings(self._topologies, sizes)
        # Any excitors may meet in a cluster, so each process needs them all.
        by_rank = [*cluster.singles_and_doubles[: cluster.level]]
        by_rank += map(cluster.whole_rank, range(3, cluster.level + 1))
        self._clusters = even_selection(self._topologies.combinations, by_rank)
        # |w|/p = (|Π t| / p_select) (|h| / p_hver p_cont p_int p_ext). The first factor is the
        # total weight of the clusters. The second, over the size, is at most a row's total.
        weight = self._clusters.combinations.total[0, 0]
        self._attempts = ceil(weight * self._couplings.vertices.total.max(initial=0.0))

    def pieces(self, worker: Worker, stream: Words) -> Iterator[Piece]:
        vertices, tables = self._vertices, (self._topologies, self._clusters)
        share = len(range(worker.number, self._attempts, worker.everyone))
        for done in range(0, share, BATCH):
            attempts = min(BATCH, share - done)
            selections = select(attempts, vertices.sets, *tables, self._couplings, stream)
            yield Piece(contributions(selections, self._attempts, vertices, *tables), attempts)
