"""Private. Fock matrix and integrals in, screened vertex tables out."""
