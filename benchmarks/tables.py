"""Every table: the runs that it needs, and how it is written."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from benchmarks import (
    curves,
    faults,
    hard,
    large_models,
    local,
    many_workers,
    mechanisms,
    mission,
    plots,
    pruning,
    quality,
    reading,
    reproduction,
    savings,
    spaces,
    speed,
    stopping,
    sweep,
    transfer,
    yields,
)
from benchmarks.kept import Experiment

# These peers take long to run, and no change of ours outdates their results.
SLOW_PEERS = {"qlognehvi", "optuna", "mf_hvkg"}
SLOW_PEERS |= {
    "trust_region",
    "mars",
    "gp",
    "yardstick",
    "dfols",
    "release",
    "multitask",
    "ax",
    "nsga2",
}


@dataclass
class Table:
    """`steps` yields the runs, and then the text."""

    steps: Callable

    @cached_property
    def runs(self):
        return list(dict.fromkeys(next(self.steps())))

    def text(self):
        _, text = self.steps()
        return text

    @staticmethod
    def is_lasting(run):
        return getattr(run, "method", "").split("+")[0] in SLOW_PEERS


@dataclass(frozen=True)
class Measurement:
    key: str
    compute: Callable
    seed = 0

    @property
    def experiment(self):
        return Experiment(self.key)


def _measured(name, measure, describe):
    """A table of one measurement, whose figures are compared with each other."""

    def steps():
        yield [Measurement(name, measure)]
        yield describe(Experiment(name).results[name])

    return Table(steps)


_FROM_RUNS = {
    quality: ["core", "defaults", "correlation", "noise"],
    mission: ["mission"],
    plots: ["plots"],
    mechanisms: ["mechanisms"],
    speed: ["paper"],
    stopping: ["stopping"],
    transfer: ["transfer"],
    local: ["convergence"],
    reproduction: ["estimated", "reproduction"],
    savings: ["formulas", "cases", "stand_ins"],
    hard: ["integers", "many_variables"],
    sweep: ["sweep", "one_declaration"],
    curves: ["calibration", "intervals"],
    pruning: ["pruning"],
    spaces: ["spaces"],
    yields: ["yields"],
    many_workers: ["large_rounds"],
    large_models: ["uses"],
}
_MEASURED = [
    ("watching", pruning.measure_watching, pruning.watching_table),
    ("reading", reading.measure, reading.table),
    ("speed", speed.measure_speed, speed.speed_table),
    ("job_cost", many_workers.measure_cost, many_workers.cost_table),
    ("simulated_pool", many_workers.measure_simulated, many_workers.busy_table),
    ("real_pool", many_workers.measure_actors, many_workers.busy_table),
    ("sources", transfer.measure_sources, transfer.sources_table),
    ("sizes", large_models.measure_sizes, large_models.sizes_table),
]
TABLES = {name: Table(getattr(own, name)) for own, names in _FROM_RUNS.items() for name in names}
TABLES |= {row[0]: _measured(*row) for row in _MEASURED}
TABLES["faults"] = Table(faults.faults)
