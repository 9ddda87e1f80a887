"""Private. Everything that knows Psi4: options, methods, orbitals, integrals, output."""
