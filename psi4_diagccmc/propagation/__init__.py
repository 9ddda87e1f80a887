"""Private. The step, run control, checkpoints and the exchange between MPI ranks."""
