"""How many threads BLAS may start. MKL and OpenMP keep that number for each calling thread."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """For this thread, and the workers of a Team that it makes."""
    controller = ThreadpoolController()
    with ExitStack() as stack:
        # threadpoolctl would leave MKL with a number for this thread, and so deaf to Psi4's
        # set_num_threads. This call returns the number that it replaces, where 0 is none.
        for mkl in controller.select(internal_api="mkl").lib_controllers:
            set_here = ctypes.CDLL(mkl.filepath).MKL_Set_Num_Threads_Local
            set_here(before := set_here(0))
            stack.callback(set_here, before)
        stack.enter_context(controller.limit(limits=count))
        yield


def passing_on_blas_threads() -> Callable[[], None]:
    """A function that gives a new thread the limits that this one has now."""
    limits = [(library, library.num_threads) for library in ThreadpoolController().lib_controllers]

    def adopt() -> None:
        for library, count in limits:
            if library.num_threads != count:
                library.set_num_threads(count)

    return adopt
