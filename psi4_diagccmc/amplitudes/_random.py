"""Random streams that kernels can inline: SplitMix64, seeded through NumPy's SeedSequence."""

import numpy as np

from .._arrays import Words
from .._compile import inlined, kernel


def random_streams(seed: int, label: tuple[int, ...], count: int) -> list[Words]:
    """Independent streams for one use of a seed, such as one iteration on one process."""
    states = np.random.SeedSequence(seed, spawn_key=label).generate_state(count, np.uint64)
    # Sixteen words apart, so that two threads never write to one cache line.
    return list(np.repeat(states, 16).reshape(count, 16))


def spawned(stream: Words, count: int) -> list[Words]:
    """New streams, seeded from this one."""
    return random_streams(int(next_bits(stream)), (), count)


@kernel
def next_bits(stream: Words) -> np.uint64:
    return random_bits(stream)


@kernel
def next_uniform(stream: Words) -> float:
    return uniform(stream)


@inlined
def scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def random_bits(stream: Words) -> np.uint64:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return scramble(stream[0])


@inlined
def uniform(stream: Words) -> float:
    """A number in [0, 1)."""
    return float(np.int64(random_bits(stream) >> np.uint64(11))) * 2.0**-53
