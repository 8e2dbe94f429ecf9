"""python -m benchmarks TABLE...: measures what is not kept yet, and rewrites docs/benchmarks.md."""

import argparse
import os
import re

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

from benchmarks import (
    case_load,
    curves,
    edges,
    faults,
    hard,
    mechanisms,
    page,
    passing,
    plots,
    pools,
    pruning,
    quality,
    savings,
    spaces,
    speed,
    sweep,
    yields,
)
from benchmarks.kept import Experiment
from benchmarks.tasks import HERE

FROM_RUNS = [
    "core",
    "welded_beam",
    "predicted",
    "costs",
    "correlation",
    "noise",
    "cliffs",
    "baselines",
    "rest",
    "ablations",
    "budget_advice",
]
RUN_TABLES = {name: getattr(quality, name) for name in FROM_RUNS} | {"plots": plots.plots}
RUN_TABLES |= {"mechanisms": mechanisms.mechanisms, "paper": speed.paper}
RUN_TABLES |= {
    name: getattr(savings, name)
    for name in ("formulas", "composite", "cases", "case_ablation", "stand_ins")
}
RUN_TABLES |= {name: getattr(hard, name) for name in ("integers", "many_variables")}
RUN_TABLES |= {"sweep": sweep.sweep, "one_declaration": sweep.one_declaration}
RUN_TABLES |= {name: getattr(curves, name) for name in ("calibration", "intervals", "mask")}
RUN_TABLES |= {"pruning": pruning.pruning, "spaces": spaces.spaces, "yields": yields.yields}
MEASURED_TABLES = {
    "page": (page.measure, page.table),
    "sheets": (spaces.measure_sheets, spaces.sheets_table),
    "watching": (pruning.measure_watching, pruning.watching_table),
    "curve_length": (curves.measure_length, curves.length_table),
    "speed": (speed.measure_speed, speed.speed_table),
    "whole_campaign": (speed.measure_campaign, speed.campaign_table),
    "scale": (speed.measure_scale, speed.scale_table),
    "latency": (pools.measure_latency, pools.latency_table),
    "workers": (pools.measure_workers, pools.workers_table),
    "throughput": (pools.measure_throughput, pools.throughput_table),
    "launches": (edges.measure_launches, edges.launches_table),
    "reading": (edges.measure_reading, edges.reading_table),
    "case_scale": (case_load.measure_scale, case_load.scale_table),
    "case_workers": (case_load.measure_workers, case_load.workers_table),
    "faults": (faults.measure, faults.table),
    "passing": (passing.measure, passing.table),
}


def table(name):
    """None while another process is still at one of its runs."""
    if name in MEASURED_TABLES:
        measure, describe = MEASURED_TABLES[name]
        Experiment(name).keep(name, measure)
        found = Experiment(name).results
        return describe(found[name]) if name in found else None
    steps = RUN_TABLES[name]()
    runs = sorted(next(steps), key=lambda run: run.seed)
    for run in runs:
        run.experiment.keep(run.key, run.compute)
    return next(steps) if all(run.key in run.experiment.results for run in runs) else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=[*RUN_TABLES, *MEASURED_TABLES])
    page = HERE.parent / "docs/benchmarks.md"
    for name in parser.parse_args().tables:
        if text := table(name):
            print(text, flush=True)
            place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
            page.write_text(
                place.sub(lambda _, text=text: f"\n{text}\n\n", page.read_text(), count=1)
            )


if __name__ == "__main__":
    main()
