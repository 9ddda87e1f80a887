"""Private. The residual: the two samplers and the diagrams that are summed exactly."""
