"""Diagrammatic coupled cluster Monte Carlo, as a Psi4 plugin and on plain NumPy integrals."""
