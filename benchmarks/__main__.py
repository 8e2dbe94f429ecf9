"""python -m benchmarks TABLE...: measures what is not kept yet, and rewrites the tables' pages."""

import argparse
import os
import re
import sys

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

from benchmarks.provenance import ROOT, fingerprint
from benchmarks.tables import TABLES

PAGES = [ROOT / "docs/benchmarks.md", ROOT / "benchmarks/README.md"]
STALE = "\n\n*Measured with earlier code.*"


def stale_runs(table):
    """No change of ours outdates a peer's run."""
    runs = (run for run in table.runs if not table.is_peer(run))
    return [run for run in runs if run.experiment.is_stale(run.key, fingerprint(table.code))]


def missing_runs(table):
    return [run for run in table.runs if run.key not in run.experiment.results]


def measure(table, again):
    for run in stale_runs(table) if again else ():
        run.experiment.forget({run.key})
    for run in sorted(table.runs, key=lambda run: run.seed):
        run.experiment.keep(run.key, run.compute, fingerprint(table.code))


def publish(name, table):
    """Unless another process is still at one of its runs."""
    if not missing_runs(table):
        print(text := table.text() + STALE * bool(stale_runs(table)), flush=True)
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        for page in PAGES:
            page.write_text(place.sub(lambda _: f"{text}\n", page.read_text(), count=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables",
        nargs="+",
        choices=[*TABLES, "stale"],
        help="`stale` names those that other code made, or that lack results",
    )
    parser.add_argument("--again", action="store_true", help="measure stale results anew")
    arguments = parser.parse_args()
    if "stale" in arguments.tables:
        lines = [
            f"{name}: {len(runs)} of {len(table.runs)} results are {state}"
            for name, table in TABLES.items()
            for state, runs in (("stale", stale_runs(table)), ("missing", missing_runs(table)))
            if runs
        ]
        for line in lines:
            print(line)
        sys.exit(bool(lines))
    for name in arguments.tables:
        measure(TABLES[name], arguments.again)
        publish(name, TABLES[name])


if __name__ == "__main__":
    main()
