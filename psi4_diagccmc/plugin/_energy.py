"""One call of energy('diagccmc'), from the options to the returned wavefunction."""

import contextlib
import dataclasses
import secrets
from typing import Any

from psi4 import core
from threadpoolctl import threadpool_limits

from .._errors import InputError
from ..propagation._result import Result
from ..propagation._solve import solve
from . import _compat, _composite, _options
from ._integrals import active_space
from ._localization import localize
from ._orbitals import orbitals_of
from ._output import Report
from ._reference import check_against_scf, hartree_fock


def run(level: int | None, name: str, kwargs: dict[str, Any]) -> Any:
    """Psi4's procedure for the method `name`, which may fix the level."""
    with _compat.psi4_errors():
        if _compat.NUMPY_CONFLICT:
            raise InputError(_compat.NUMPY_CONFLICT)
        settings, localizers = _options.read(kwargs, level)
        reference = hartree_fock(name, kwargs)
        settings = _composite.settings_for_part(settings, reference)
        if settings.seed is None:
            # Drawn here, so that the header has it even if the run is killed.
            settings = dataclasses.replace(settings, seed=secrets.randbits(31))

        with contextlib.closing(Report(_options.Request(settings, localizers))) as report:
            with threadpool_limits(settings.threads, user_api="blas"):
                orbitals = orbitals_of(reference)
                report.header(reference, orbitals)
                if localizers:
                    orbitals = localize(reference, orbitals, localizers, report.warn)
                space = active_space(reference, orbitals, settings.memory)
            check_against_scf(reference, space, report.warn)
            result = solve(space.hamiltonian, settings, report)
            result = dataclasses.replace(result, warnings=tuple(report.warnings))
            report.summary(result, space.reference_energy)
    return _wavefunction(name, reference, space.reference_energy, result)


def _wavefunction(name: str, reference: Any, reference_energy: float, result: Result) -> Any:
    total = reference_energy + result.correlation_energy
    variables = {
        # A composite reads this one from every part, also when ref_wfn is old.
        "HF TOTAL ENERGY": reference.energy(),
        "CURRENT REFERENCE ENERGY": reference_energy,
        "CURRENT CORRELATION ENERGY": result.correlation_energy,
        "CURRENT ENERGY": total,
        "DIAGCCMC STATES": result.states,
        "DIAGCCMC ITERATIONS": result.iterations,
        "DIAGCCMC SAMPLES": result.samples,
        _composite.CONVERGED: result.converged,
        _composite.COMBINED_ERROR: result.error,
    }
    for method in ("DIAGCCMC", name.upper()):
        variables[f"{method} TOTAL ENERGY"] = total
        variables[f"{method} CORRELATION ENERGY"] = result.correlation_energy
        variables[f"{method} CORRELATION ENERGY ERROR"] = result.error

    wfn = core.Wavefunction(reference.molecule(), reference.basisset())
    wfn.shallow_copy(reference)
    wfn.set_reference_wavefunction(reference)
    wfn.set_name("DIAGCCMC")
    wfn.set_energy(total)
    _compat.name_module(wfn)
    wfn.diagccmc_result = result
    for holder in (core, wfn):
        for key, value in variables.items():
            holder.set_variable(key, float(value))
    return wfn
