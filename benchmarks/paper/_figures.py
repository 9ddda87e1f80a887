"""The figures of the page."""

import numpy as np
from matplotlib.figure import Figure

from ._jobs import Row
from ._published import DETERMINISTIC, EXCITATIONS, REPLICAS, STOCHASTIC

_NAMES = {2: "CCSD", 3: "CCSDT", 4: "CCSDTQ", 5: "CCSDTQ5", 6: "CCSDTQ56"}


def replicas(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    states, samples = figure.subplots(1, 2)
    element, published = rows[0]["name"], rows[0]["settings"].get("sampler") == "CLUSTER"
    for level, chosen in _by_level(rows).items():
        count = _column(chosen, "replicas")
        share = _column(chosen, "states") / count / EXCITATIONS[element][level]
        states.plot(count, share, "o-", label=_NAMES[level])
        per = _column(chosen, "timestep") if published else 1
        samples.plot(count, _column(chosen, "samples") / count / per, "o-")
    states.set(ylabel="States / excitations, per atom", ylim=(0, 1))
    work = r"$n_\mathrm{attempts}/\delta\tau$" if published else "Samples per iteration"
    samples.set(ylabel=f"{work} per atom", yscale="log")
    for axes in states, samples:
        axes.set(xlabel=f"{element} atoms", xticks=REPLICAS)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def helium(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    (lone,) = (row for row in rows if not row["spacing"])
    for level, chosen in _by_level([row for row in rows if row["spacing"]]).items():
        axes.plot(_column(chosen, "spacing"), _column(chosen, "states"), "o-", label=_NAMES[level])
    axes.axhline(5 * lone["states"], color="k", linestyle=":", label="5 × one atom")
    axes.set(xlabel="Spacing in He$_5$ / Å", ylabel=r"$n_\mathrm{states}$", yscale="log")
    axes.legend(frameon=False)
    return figure


def drift(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    levels, name = _by_level(rows), rows[0]["name"]
    panels = figure.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for axes, (level, chosen) in zip(panels, levels.items(), strict=True):
        for row in chosen:
            times = np.linspace(0, row["iterations"] * row["timestep"], len(row["series"]))
            axes.plot(times, row["series"], linewidth=0.9, label=f"run {row['repeat']}")
        axes.axhline(DETERMINISTIC[name][level], color="k", linestyle=":", label="conventional")
        paper = float(STOCHASTIC[name][level][0].split("(")[0])
        axes.axhline(paper, color="k", linestyle="--", linewidth=0.9, label="paper's diagCCMC")
        axes.set(title=_NAMES[level], xlabel=r"Imaginary time / $E_h^{-1}$", ylim=(-0.85, -0.55))
    panels[0].set_ylabel("Correlation energy / $E_h$")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _by_level(rows: list[Row]) -> dict[int, list[Row]]:
    levels = sorted({row["level"] for row in rows})
    return {level: [row for row in rows if row["level"] == level] for level in levels}


def _column(rows: list[Row], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)
