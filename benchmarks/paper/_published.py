"""Figures to compare with, in Eh.

All but those marked otherwise are from Tables 1 to 3 and the figure captions of C. J. C. Scott,
R. Di Remigio, T. D. Crawford and A. J. W. Thom, J. Phys. Chem. Lett. 10, 925 (2019).
"""

# The paper's diagCCMC correlation energies, by system and level, for 1, 2 and 4 replicas.
STOCHASTIC = {
    "N2/STO-3G": {
        2: ["-0.799(2)"],
        3: ["-0.6092(8)"],
        4: ["-0.5244(9)"],
        5: ["-0.5249(6)"],
        6: ["-0.5271(8)"],
    },
    "N2/6-31G": {2: ["-0.4921(7)"], 3: ["-0.5341(9)"]},
    "Be": {
        2: ["-0.04500(5)", "-0.09011(7)", "-0.1801(3)"],
        3: ["-0.04512(4)", "-0.0902(2)", "-0.1802(3)"],
        4: ["-0.04504(4)", "-0.0902(3)", "-0.1807(3)"],
    },
    "Ne": {
        2: ["-0.19094(5)", "-0.3817(1)", "-0.7641(5)"],
        3: ["-0.19185(10)", "-0.3839(2)", "-0.7685(7)"],
        4: ["-0.1924(1)", "-0.3843(6)", "-0.7668(7)"],
        5: ["-0.1924(2)", "-0.3840(5)", "-0.7686(5)"],
        6: ["-0.1919(1)", "-0.3846(6)", "-0.7691(5)"],
    },
}
REPLICAS = (1, 2, 4)

DETERMINISTIC = {
    "N2/STO-3G": {2: -0.589163, 3: -0.589923, 4: -0.523049, 5: -0.523036, 6: -0.527863},
    "N2/6-31G": {2: -0.491480, 3: -0.533600},
    "Ne": {2: -0.190861, 3: -0.191945, 4: -0.192095, 5: -0.192106, 6: -0.192106},
    # The paper has none for Be. These are from PySCF 2.15.1, as in tests/data/energies.json.
    "Be": {2: -0.045031, 3: -0.045070, 4: -0.045072},
}

# The symmetry-allowed excitations of one atom, through each level.
EXCITATIONS = {
    "Be": {2: 121, 3: 529, 4: 1093},
    "Ne": {2: 393, 3: 4647, 4: 30861, 5: 116129, 6: 265790},
}


def stochastic(name: str, level: int, replicas: int = 1) -> str | None:
    cells = STOCHASTIC[name].get(level)
    return cells[REPLICAS.index(replicas)] if cells else None


def error_bar(name: str, level: int) -> float:
    """The paper's, for one replica."""
    value, digits = STOCHASTIC[name][level][0].rstrip(")").split("(")
    return float(f"{digits}e-{len(value.split('.')[1])}")
