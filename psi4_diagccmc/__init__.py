"""Diagrammatic coupled cluster Monte Carlo, as a Psi4 plugin and on plain NumPy integrals.

Importing the package registers energy('diagccmc') with Psi4, if Psi4 is there. `solve` needs none.
"""

from importlib.util import find_spec as _find_spec

from ._errors import InputError, NoEstimateError
from ._version import __version__
from .hamiltonian._integrals import Hamiltonian
from .propagation._launch import join_job as _join_job
from .propagation._result import Excitations, Observer, Progress, Result
from .propagation._settings import Settings
from .propagation._solve import solve

__all__ = [
    "Excitations",
    "Hamiltonian",
    "InputError",
    "NoEstimateError",
    "Observer",
    "Progress",
    "Result",
    "Settings",
    "__version__",
    "solve",
]

# A folder that happens to be named psi4 has no origin.
if getattr(_find_spec("psi4"), "origin", None):
    from .plugin._registration import register as _register

    _register()

_join_job()
