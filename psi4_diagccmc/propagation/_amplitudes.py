"""The amplitudes of a result, in the usual convention, decoded only when they are asked for."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..amplitudes._cluster_operator import ClusterOperator
from ..amplitudes._spin_flip import unfolded
from ..amplitudes._terms import decode, values_of
from ..hamiltonian._integrals import QuasiParticles
from ._result import Excitations


class AmplitudesByRank(Mapping[int, Excitations]):
    def __init__(self, cluster: ClusterOperator, quasi_particles: QuasiParticles) -> None:
        self._shards, self._folded, self._level = cluster.shards, cluster.folded, cluster.level
        self._spin_orbital = 2 * quasi_particles.orbital + quasi_particles.spin

    def __getitem__(self, rank: int) -> Excitations:
        if rank not in range(1, self._level + 1):
            raise KeyError(rank)
        terms = np.concatenate([shard.group(rank) for shard in self._shards])
        terms = unfolded(terms) if self._folded else terms
        members = self._spin_orbital[decode(terms, rank)]
        # From θ_m = i j ... a† b† ... to a† b† ... j i: swap the halves, and reverse the holes.
        sign = (-1) ** (rank * (rank + 1) // 2)
        return Excitations(members[:, :rank], members[:, rank:], sign * values_of(terms))

    def __iter__(self) -> Iterator[int]:
        return iter(range(1, self._level + 1))

    def __len__(self) -> int:
        return self._level
