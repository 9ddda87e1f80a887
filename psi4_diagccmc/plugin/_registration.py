"""Making the methods, their options and the QCEngine program known."""

import importlib.util
import warnings
from typing import Any

from psi4.driver import driver_cbs
from psi4.driver.p4util.exceptions import ValidationError
from psi4.driver.procrouting.proc_table import procedures

from . import _compat, _drivers, _energy, _frozen_core, _options, _properties, _qcschema
from ._methods import BENEATH, METHODS
from ._ranks import mute_other_ranks


def register_methods() -> None:
    if _compat.NUMPY_CONFLICT:
        warnings.warn(_compat.NUMPY_CONFLICT, RuntimeWarning, stacklevel=2)
    if "diagccmc" in procedures["energy"]:
        return
    mute_other_ranks()
    _options.register()
    for name in METHODS:
        procedures["energy"][name] = _run_diagccmc
        procedures["properties"][name] = _run_properties
        given = ["hf", BENEATH.get(name, name), name]
        driver_cbs.VARH[name] = {method: f"{method.upper()} TOTAL ENERGY" for method in given}
    _drivers.guard_derivatives(_refuse_derivative)
    _drivers.guard_composites(_options.kwargs_as_options)
    _frozen_core.register()
    _properties.register()
    _qcschema.register()
    if importlib.util.find_spec("qcengine"):
        from . import _harness

        _harness.register()


def _run_diagccmc(name: str, **kwargs: Any) -> Any:
    return _energy.run(name, kwargs)


def _run_properties(name: str, **kwargs: Any) -> Any:
    return _energy.run(name, kwargs, kwargs["properties"])


def _refuse_derivative(derivative: str, method: str) -> None:
    if method in METHODS:
        raise ValidationError(
            f"{method} has no {derivative}, so gradient, optimize and frequency cannot use it: "
            "its statistical noise swamps finite differences. An error of 1e-4 Eh becomes about "
            "1e-2 Eh/bohr. Take the geometry from a deterministic method."
        )
