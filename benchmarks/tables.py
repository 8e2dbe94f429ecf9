"""Every table: the runs that it needs, how it is written, and the code that it depends on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from benchmarks import (
    curves,
    edges,
    faults,
    hard,
    large_models,
    many_workers,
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
from benchmarks.provenance import DECIDING, ORCHESTRATING, READING, RUNNING, SHOWING
from benchmarks.runs import PEERS

OTHER_PEERS = {"tpe", "trust_region", "mf_hvkg", "NSGA-II", "Sobol", "mars", "gp", "yardstick"}
OTHER_PEERS |= {"least_squares", "dfols", "median", "hyperband"}


@dataclass
class Table:
    """`steps` yields the runs, and then the text."""

    steps: Callable
    code: tuple[str, ...] = DECIDING

    @cached_property
    def runs(self):
        return list(dict.fromkeys(next(self.steps())))

    def text(self):
        _, text = self.steps()
        return text

    @staticmethod
    def is_peer(run):
        return getattr(run, "method", "").split("+")[0] in {*PEERS, *OTHER_PEERS}


@dataclass(frozen=True)
class Measurement:
    key: str
    compute: Callable
    seed = 0

    @property
    def experiment(self):
        return Experiment(self.key)


def _measured(name, measure, describe, code):
    """A table of one measurement, whose figures are compared with each other."""

    def steps():
        yield [Measurement(name, measure)]
        yield describe(Experiment(name).results[name])

    return Table(steps, code)


_FROM_RUNS = {
    quality: ["core", "presets", "predicted", "costs", "correlation", "noise", "baselines", "rest"],
    plots: ["plots"],
    mechanisms: ["mechanisms"],
    speed: ["paper"],
    savings: ["formulas", "composite", "cases", "stand_ins"],
    hard: ["integers", "many_variables"],
    sweep: ["sweep", "one_declaration"],
    curves: ["calibration", "intervals", "mask"],
    pruning: ["pruning"],
    spaces: ["spaces"],
    yields: ["yields"],
    many_workers: ["large_rounds"],
    large_models: ["uses"],
}
_MEASURED = [
    ("page", page.measure, page.table, SHOWING),
    ("sheets", spaces.measure_sheets, spaces.sheets_table, DECIDING),
    ("watching", pruning.measure_watching, pruning.watching_table, READING),
    ("curve_length", curves.measure_length, curves.length_table, DECIDING),
    ("speed", speed.measure_speed, speed.speed_table, DECIDING),
    ("latency", pools.measure_latency, pools.latency_table, RUNNING),
    ("throughput", pools.measure_throughput, pools.throughput_table, ORCHESTRATING),
    ("launches", edges.measure_launches, edges.launches_table, ORCHESTRATING),
    ("reading", edges.measure_reading, edges.reading_table, READING),
    ("passing", passing.measure, passing.table, ORCHESTRATING),
    ("job_cost", many_workers.measure_cost, many_workers.cost_table, DECIDING),
    ("simulated_pool", many_workers.measure_simulated, many_workers.busy_table, RUNNING),
    ("real_pool", many_workers.measure_actors, many_workers.busy_table, RUNNING),
    ("sizes", large_models.measure_sizes, large_models.sizes_table, DECIDING),
    ("car_body", large_models.measure_car_body, large_models.car_body_table, DECIDING),
]
TABLES = {name: Table(getattr(own, name)) for own, names in _FROM_RUNS.items() for name in names}
TABLES |= {row[0]: _measured(*row) for row in _MEASURED}
TABLES["faults"] = Table(faults.faults, ORCHESTRATING)
