"""What the user may ask of a run."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `solve`. Most are the Psi4 option DIAGCCMC_<NAME>; energies are in hartree."""

    level: int = 2
    """Highest excitation rank in T."""
    target_error: float = 1e-4
    """Stop at this standard error. With 0, run until a budget ends."""
    max_time: float = 0.0
    """Wall-time budget in seconds; 0 for none."""
    maxiter: int = 0
    """Iteration budget; 0 for none."""
    granularity: float = 0.0
    """Smaller amplitudes of a sampled rank are rounded to this or to zero; 0 for automatic."""
    timestep: float = 0.0
    """The step of the update; 0 for automatic."""
    sampler: str = "VERTEX"
    """VERTEX, or CLUSTER for the published algorithm."""
    precondition: bool = True
    """Divide the update by orbital-energy differences; False is imaginary time."""
    semistochastic: str = "AUTO"
    """Whether the CCSD diagrams are summed exactly: ALWAYS, NEVER or AUTO."""
    seed: int | None = None
    """None draws one afresh."""
    checkpoint: str | None = None
    """A file that is written now and then, and resumed from if it exists."""
    plot: str | None = None
    """An image file for the convergence plot."""
    threads: int = 1
    """Threads in this process."""
    memory: int = 0
    """Bytes that this process may use; 0 for no limit."""
