"""The study of Scott, Di Remigio, Crawford and Thom, J. Phys. Chem. Lett. 10, 925 (2019)."""
