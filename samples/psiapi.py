"""CCSDTQ for water from a Python script, with a plot and the result as an object."""

import psi4

import psi4_diagccmc  # noqa: F401  (registers the method)

psi4.core.set_output_file("water.out", False)
psi4.geometry("""
O  0.0  0.0           0.0
H  0.0  0.7569503273  0.5858822766
H  0.0 -0.7569503273  0.5858822766
""")
psi4.set_options(
    {"basis": "6-31g", "freeze_core": "true", "diagccmc_plot": "water.png", "diagccmc_seed": 1}
)

total, wfn = psi4.energy("diagccsdtq", return_wfn=True)
result = wfn.diagccmc_result
print(f"CCSDTQ: {total:.6f} +/- {result.error:.1e} Eh")
for rank, excitations in result.amplitudes.items():
    print(f"Rank {rank}: {len(excitations.values)} amplitudes")
