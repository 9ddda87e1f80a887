"""The machine: threads, MPI processes and their exchanges, memory, signals, compilation and
random numbers. Nothing here knows any chemistry.
"""

from ._blas_threads import blas_threads
from ._cache import all_kernels_cached, mark_all_kernels_cached
from ._compile import Clock, inlined, inlined_in_any_order, kernel
from ._interrupts import Interrupts
from ._job import current_world, mpi4py_hidden, prepare_for_job
from ._launch import launch
from ._machine import AHEAD, count_bits, index, intrinsic, lowest_bit, prefetch
from ._memory import MemoryBudget, OutOfRoomError, Scratch, TooLargeError, keep_freed_scratch
from ._parcels import Groups, packed
from ._random import next_uniform, random_bits, random_streams, scramble, spawned, uniform
from ._rounds import Round, StoppedError, exchange_in_rounds
from ._slow_setup import warn_of_slow_setup
from ._team import Team, Worker
from ._world import Anything, World

__all__ = [
    "AHEAD",
    "Anything",
    "Clock",
    "Groups",
    "Interrupts",
    "MemoryBudget",
    "OutOfRoomError",
    "Round",
    "Scratch",
    "StoppedError",
    "Team",
    "TooLargeError",
    "Worker",
    "World",
    "all_kernels_cached",
    "blas_threads",
    "count_bits",
    "current_world",
    "exchange_in_rounds",
    "index",
    "inlined",
    "inlined_in_any_order",
    "intrinsic",
    "keep_freed_scratch",
    "kernel",
    "launch",
    "lowest_bit",
    "mark_all_kernels_cached",
    "mpi4py_hidden",
    "next_uniform",
    "packed",
    "prefetch",
    "prepare_for_job",
    "random_bits",
    "random_streams",
    "scramble",
    "spawned",
    "uniform",
    "warn_of_slow_setup",
]
