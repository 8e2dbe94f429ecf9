"""Measures the named tables and rewrites them in their pages, or compares with a commit."""

import argparse
import os
import re
import sys

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

from benchmarks.commits import ROOT, measured_commit
from benchmarks.compare import compare

PAGES = [ROOT / "docs/benchmarks.md", ROOT / "docs/more-benchmarks.md"]


def publish(name, table):
    """Measure what is not kept yet. The table is left while another process is still at a run."""
    for run in sorted(table.runs, key=lambda run: run.seed):
        run.experiment.keep(run.key, run.compute, table.is_lasting(run))
    if all(run.key in run.experiment.results for run in table.runs):
        print(text := f"{table.text()}\n\n*Measured at commit {measured_commit()}.*", flush=True)
        place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        for page in PAGES:
            page.write_text(place.sub(lambda _: f"{text}\n", page.read_text(), count=1))


def main(words):
    if words[:1] == ["compare"]:
        parser = argparse.ArgumentParser("python -m benchmarks compare")
        parser.add_argument("commit")
        parser.add_argument("--campaigns", type=int, default=240)
        parser.add_argument("--first-seed", type=int, default=10_000)
        given = parser.parse_args(words[1:])
        print(compare(given.commit, range(given.first_seed, given.first_seed + given.campaigns)))
        return
    from benchmarks.tables import TABLES

    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES, help="or else `compare COMMIT`")
    for name in parser.parse_args(words).tables:
        publish(name, TABLES[name])


if __name__ == "__main__":
    main(sys.argv[1:])
