"""The paper's experiments, by its protocol: 10 d coupled initial designs, and batches of four."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from benchmarks import ours
from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.peers.coupled import qlognehvi
from benchmarks.runs import task_named
from benchmarks.scores import KNOWN
from benchmarks.tasks import HERE
from orchestrator import Planner

SHOWCASES = ["OSY", "DiscBrake", "VehicleSafety", "BraninCurrin"]
OTHERS = ["ZDT1", "ZDT2", "DTLZ4", "DTLZ5", "GMM", "BNH", "CONSTR", "CarSideImpact", "Penicillin"]
FIRST_SEED, FURTHER_DESIGNS = 500, 60
LABELS = {"paper": "qPOTS-DOE", "coupled": "qPOTS", "auto": "`auto`", "qlognehvi": "qLogNEHVI"}


@dataclass(frozen=True)
class Repetition(KeptRun):
    """The paper's presets get 60 further designs. The other methods get the cost of 32."""

    experiment = Experiment("reproduction")

    def compute(self):
        task = task_named(self.problem)
        initial, oracles = 10 * task.dim, len(task.base.oracles)
        if self.method == "qlognehvi":
            values = qlognehvi(task, self.seed, initial + 32, initial)["values"]
            return _curve(task, values, oracles * np.arange(1, len(values) + 1))
        settings = [f"strategy.preset={self.method}", f"initial.designs={initial}"]
        runs = initial + (32 if self.method == "auto" else 2 * FURTHER_DESIGNS)
        planner = Planner(ours.campaign_for(task, self.seed, runs, settings))
        designs, spent = {}, {}
        while jobs := planner.ask():
            for job, values in zip(jobs, task.answers(jobs), strict=True):
                planner.tell(job, values)
                designs.setdefault(job.design, task.space.encode(job.x))
                spent[job.design] = planner.spent
            if len(designs) >= initial + FURTHER_DESIGNS and self.method != "auto":
                break
        order = sorted(designs, key=spent.get)
        values = task.standard(task.raw(np.array([designs[number] for number in order])))
        trace = _curve(task, values, [spent[number] for number in order])
        return trace | (_estimate(task, planner) if self.method == "paper" else {})


def _curve(task, values, spent):
    """Return the true hypervolume of the designs so far, after each further four."""
    counts = sorted({*range(10 * task.dim, len(values), 4), len(values)})
    volumes = [task.hypervolume(values[:count]) for count in counts]
    return {"evaluations": [spent[count - 1] for count in counts], "volumes": volumes}


def _estimate(task, planner):
    entries = planner.result().predicted_front
    if not entries:
        return {"estimated": 0, "values": 0, "far_off": 0}
    truth = task.raw(np.array([task.space.encode(entry["x"]) for entry in entries]))
    mean, std = (
        np.array([[entry[key][name] for name in task.base.outputs] for entry in entries])
        for key in ("values", "std")
    )
    far_off = int((np.abs(truth - mean) > 4 * std).sum())
    volume = task.hypervolume(task.standard(truth))
    return {"estimated": volume, "values": truth.size, "far_off": far_off}


def _repetitions(problem, method):
    count = {"paper": 10 if problem in SHOWCASES else 2, "coupled": 2, "auto": 1}.get(method)
    count = count or int(problem in ("BraninCurrin", "DiscBrake", "ZDT1"))
    return [Repetition(problem, method, FIRST_SEED + index) for index in range(count)]


def estimated():
    cells = {problem: _repetitions(problem, "paper") for problem in SHOWCASES}
    yield [run for runs in cells.values() for run in runs]
    rows = []
    for problem, runs in cells.items():
        traces = [run.trace() for run in runs]
        shares = np.array([trace["estimated"] for trace in traces]) / KNOWN[problem]
        far_off = sum(t["far_off"] for t in traces) / sum(t["values"] for t in traces)
        rows.append([problem, f"{shares.mean():.0%}", f"{shares.min():.0%}", f"{far_off:.1%}"])
    header = ["estimated front", "mean of 10 seeds", "worst seed", "values over 4 deviations off"]
    yield markdown(header, rows)


def reproduction():
    problems = SHOWCASES + OTHERS
    cells = {(p, method): _repetitions(p, method) for p in problems for method in LABELS}
    yield [run for runs in cells.values() for run in runs]
    figure, rows = Figure(figsize=(14, 8), layout="constrained"), []
    for axes, problem in zip(figure.subplots(3, 5).flat, problems, strict=False):
        traces = {
            m: [run.trace() for run in cells[problem, m]] for m in LABELS if cells[problem, m]
        }
        every = [trace for own in traces.values() for trace in own]
        best = max(trace["volumes"][-1] for trace in every)
        first, last = every[0]["evaluations"][0], min(t["evaluations"][-1] for t in every)
        grid, row = np.linspace(first, last, 30), dict.fromkeys(LABELS, "")
        for index, (method, own) in enumerate(traces.items()):
            shares = (
                100
                / best
                * np.array([np.interp(grid, t["evaluations"], t["volumes"]) for t in own])
            )
            axes.plot(grid, shares.mean(axis=0), f"C{index}", label=LABELS[method].strip("`"))
            axes.fill_between(
                grid, shares.min(axis=0), shares.max(axis=0), color=f"C{index}", alpha=0.15
            )
            row[method] = f"{shares[:, -1].mean():.1f}% ({len(own)})"
        axes.set_title(problem)
        rows.append([problem, f"{last:.0f}", *row.values()])
    for axes in figure.axes[len(problems) :]:
        axes.remove()
    figure.supxlabel("oracle evaluations")
    figure.supylabel("true hypervolume of the designs so far, % of the best run's")
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="lower right")
    figure.savefig(HERE.parent / "docs/reproduction.png", dpi=80)
    table = markdown(["hypervolume (repetitions)", "at evaluations", *LABELS.values()], rows)
    yield f"{table}\n\n![Hypervolume against oracle evaluations](reproduction.png)"
