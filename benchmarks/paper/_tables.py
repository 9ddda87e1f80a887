"""The tables of the page, in Markdown."""

from collections.abc import Callable
from math import floor, log10

from ._jobs import Row
from ._published import DETERMINISTIC, stochastic

_Columns = dict[str, Callable[[Row], object]]


def with_error(value: float, error: float) -> str:
    """-0.04503(4), with two digits of an error that begins with 1."""
    places = -floor(log10(error / 1.95))
    return f"{value:.{places}f}({error * 10**places:.0f})"


def _deterministic(row: Row) -> float:
    return float(row["replicas"] * DETERMINISTIC[row["name"]][row["level"]])


_CASE: _Columns = {"System": lambda row: row["name"], "Level": lambda row: row["level"]}
_REPLICAS: _Columns = {"Level": _CASE["Level"], "Atoms": lambda row: row["replicas"]}
_OURS: _Columns = {"Ours": lambda row: with_error(row["energy"], row["error"])}
_PAPER: _Columns = {"Paper": lambda row: stochastic(row["name"], row["level"], row["replicas"])}
_EXACT: _Columns = {
    "Deterministic": lambda row: f"{_deterministic(row):.6f}",
    "Deviation": lambda row: f"{(row['energy'] - _deterministic(row)) / row['error']:+.1f} σ",
}
_STATES: _Columns = {"n_states": lambda row: f"{row['states']:,.0f}"}
_TIME: _Columns = {"CPU s": lambda row: f"{row['seconds']:.1f}"}
_STATES_EACH: _Columns = {"States per atom": lambda row: f"{row['states'] / row['replicas']:,.0f}"}


def _attempts(row: Row) -> str:
    return f"{row['samples'] / row['timestep'] / row['replicas']:.2e}"


def energies(rows: list[Row]) -> str:
    return _table(rows, _CASE | _OURS | _PAPER | _EXACT | _STATES | _TIME)


def new_energies(rows: list[Row]) -> str:
    return _table(rows, _CASE | _OURS | _STATES | _TIME)


def published_mode(rows: list[Row]) -> str:
    cost: _Columns = {"δτ": lambda row: f"{row['timestep']:.3f}", "n_attempts/δτ": _attempts}
    return _table(rows, _CASE | _OURS | _PAPER | _EXACT | _STATES | cost | _TIME)


def published_cost(rows: list[Row]) -> str:
    return _table(rows, _REPLICAS | _STATES_EACH | {"n_attempts/δτ per atom": _attempts})


def drift(rows: list[Row]) -> str:
    run: _Columns = {"Level": _CASE["Level"], "Run": lambda row: row["repeat"]}
    return _table(rows, run | _OURS | _PAPER | _TIME)


def replicas(rows: list[Row]) -> str:
    samples: _Columns = {"Samples per atom": lambda row: f"{row['samples'] // row['replicas']:,}"}
    return _table(rows, _REPLICAS | _OURS | _PAPER | _EXACT | _STATES_EACH | samples)


def helium(rows: list[Row]) -> str:
    """A line for each spacing, and two columns for each level."""
    cells = {(row["spacing"], row["level"]): row for row in rows}
    levels = sorted({level for _, level in cells})
    header = ["Spacing / Å"]
    header += [f"{what}, level {level}" for what in ("Energy", "States") for level in levels]
    lines = []
    for spacing in dict.fromkeys(spacing for spacing, _ in cells):
        # Level 2 is complete for the two electrons of one atom.
        found = [cells.get((spacing, level)) for level in levels]
        line = [f"{spacing:g}" if spacing else "One atom"]
        line += [with_error(row["energy"], row["error"]) if row else "" for row in found]
        lines.append(line + [f"{row['states']:,.0f}" if row else "" for row in found])
    return _markdown(header, lines)


def _table(rows: list[Row], columns: _Columns) -> str:
    return _markdown([*columns], [[str(cell(row)) for cell in columns.values()] for row in rows])


def _markdown(header: list[str], lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *lines])
