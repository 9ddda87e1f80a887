"""Regenerate the tables and figures of docs/paper.md.

scripts/with-psi4 python benchmarks/paper_study.py [PART ...]
"""

import argparse
import json
import re
import warnings
from pathlib import Path

import psi4
from paper._jobs import Job, Row, measure
from paper._parts import PARTS
from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "paper.md"


def main() -> None:
    arguments = _arguments()
    output = arguments.output or ROOT / ("build/quick-study" if arguments.quick else "docs")
    folder, page = output / "paper", output / PAGE.name
    folder.mkdir(parents=True, exist_ok=True)
    if not page.exists():
        page.write_text(_with_table(PAGE.read_text("utf-8"), r"[\w-]+", "Not run."), "utf-8")
    psi4.core.set_output_file(str(folder / "psi4.out"), False)
    psi4.core.set_num_threads(arguments.threads, quiet=True)
    psi4.set_memory("2 GiB")
    # Budgets and large amplitudes are expected here. Psi4's output file still has the warnings.
    warnings.filterwarnings("ignore", "diagCCMC")

    for name in arguments.parts or PARTS:
        part = PARTS[name]
        jobs = part.quick_jobs if arguments.quick else part.jobs
        rows = _run(name, jobs, folder / f"{name}.json", arguments.resume)
        page.write_text(_with_table(page.read_text("utf-8"), name, part.table(rows)), "utf-8")
        if part.figure:
            part.figure(rows).savefig(folder / f"{name}.png", dpi=110)
    print(f"Wrote {page}")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; or all")
    parser.add_argument("--quick", action="store_true", help="a few small runs of each part")
    parser.add_argument("--resume", action="store_true", help="keep the runs that are finished")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument(
        "--output", type=Path, help="a folder; by default docs, or build/quick-study with --quick"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(unknown)}: choose from {', '.join(PARTS)}")
    if arguments.threads < 1:
        parser.error("--threads must be 1 or more")
    return arguments


def _run(name: str, jobs: list[Job], file: Path, resume: bool) -> list[Row]:
    """The file is written after each run, so that an interrupted part can be resumed."""
    kept = json.loads(file.read_text()) if resume and file.exists() else []
    wanted = {job.label: job.settings for job in jobs}
    rows = {row["label"]: row for row in kept if wanted.get(row["label"]) == row["settings"]}
    bar = tqdm(jobs, desc=name, unit="run", disable=None, leave=False)
    for number, job in enumerate(bar, start=1):
        bar.set_postfix_str(job.label)
        if job.label not in rows:
            rows[job.label] = measure(job)
        lines = ",\n".join(json.dumps(rows[label]) for label in wanted if label in rows)
        file.write_text(f"[\n{lines}\n]\n")
        row = rows[job.label]
        energy = f"{row['energy']:.6f} +/- {row['error']:.1e} Eh, " if "energy" in row else ""
        cost = f"{row['states']:.0f} states, {row['seconds']} s"
        tqdm.write(f"{name} {number}/{len(jobs)}: {job.label}: {energy}{cost}")
    return [rows[label] for label in wanted]


def _with_table(page: str, name: str, table: str) -> str:
    """The page with a new table between the part's two comments."""
    between = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    return re.sub(between, lambda found: f"{found[1]}\n{table}\n\n{found[2]}", page, flags=re.S)


if __name__ == "__main__":
    main()
