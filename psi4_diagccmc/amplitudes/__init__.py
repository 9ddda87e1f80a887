"""Private. Excitations and their signs, the sparse store, rounding."""
