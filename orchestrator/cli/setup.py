"""The `init` and `check` commands."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from oracles.curves import Curve, Value, Values
from oracles.outcome import Status
from oracles.readers import Origin
from orchestrator.campaign.changes import other_differences
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.reducing import NotMeasured, Reducer
from orchestrator.campaign.formulas.curves import Short
from orchestrator.campaign.goals.calculator import NoData
from orchestrator.campaign.goals.tasks import Task
from orchestrator.errors import CampaignError, InputError
from orchestrator.inputs.conflicts import conflicts
from orchestrator.inputs.earlier import EarlierData, read_earlier
from orchestrator.inputs.hints import hints
from orchestrator.inputs.loading import load_runnable
from orchestrator.inputs.mistakes import refuse_mistakes
from orchestrator.report.terminal import number, printable
from orchestrator.revision.orders import Orders
from orchestrator.revision.plan import earlier_data_for, revise
from orchestrator.revision.related import related_sources
from orchestrator.runtime.probe import central_design, probe

MAX_LISTED_CASES = 10


def write_starter(directory: Path) -> None:
    sources = [source for source in (files(__package__) / "starter").iterdir() if source.is_file()]
    for source in sources:
        if (directory / source.name).exists():
            raise InputError(f"{directory / source.name} exists already; name another directory")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (directory / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    file = shlex.quote(str(directory / "campaign.yaml"))
    print(f"Wrote {file}. Next:\n  orchestrator check {file} --probe\n  orchestrator run {file}")


def check_campaign(
    file: Path,
    overrides: list[str],
    with_probe: bool,
    against: Path | None,
    redo: list[str],
    same: list[str],
    address: str | None,
) -> None:
    if address and not with_probe:
        raise InputError("--address goes with --probe")
    if (redo or same) and not against:
        raise InputError("--redo and --same go with --against DIR")
    campaign = load_runnable(file, overrides)
    refuse_mistakes(campaign)
    earlier = earlier_data_for(against, campaign) if against else read_earlier(campaign)
    sections = ("variables", "objectives", "constraints", "oracles")
    counts = ", ".join(f"{name}: {len(getattr(campaign, name))}" for name in sections)
    related = [] if against else related_sources(campaign)
    _say(f"{campaign.name} is valid ({counts})", *_what_is_known(campaign), *earlier.notes)
    _say(*(note for own in related for note in own["notes"]))
    _say(*(f"note: {hint}" for hint in hints(campaign)))
    if against:
        _compare(campaign, against, Orders(redo, same), earlier)
    if with_probe:
        _probe(campaign, address)


def _compare(campaign: Campaign, run: Path, orders: Orders, earlier: EarlierData) -> None:
    revision = revise(run.expanduser().resolve(), campaign, orders)
    settings = other_differences(revision.before.campaign, campaign)
    _say(f"against {run}, which is left as it is:", *(f"changed: {line}" for line in settings))
    _say(*revision.lines or [f"kept: all {revision.before.results} results, which mean the same"])
    _say(*conflicts(campaign, earlier, revision.after))


def _what_is_known(campaign: Campaign) -> Iterator[str]:
    formulas, region, tasks = campaign.calculator, campaign.region, campaign.tasks
    if known := [name for name in campaign.formulas if name in formulas.known]:
        yield f"known formulas, exact and free: {', '.join(known)}"
    for name, curve in formulas.known_curves.items():
        labels = list(campaign.cases.get(curve.cases or "", [""]))
        for case, points in list(curve.by_case.items())[:MAX_LISTED_CASES]:
            reach = f"{len(points.x)} points from {points.x[0]:g} to {points.x[-1]:g}"
            yield f"known curve {name}{labels[case] and ' in the case '}{labels[case]}: {reach}"
    if others := [name for name in campaign.formulas if formulas.needs[name]]:
        yield f"formulas of outputs: {', '.join(others)}"
    if recorded := [name for name in campaign.owners if name not in campaign.needed_outputs]:
        yield f"recorded, not modelled: {', '.join(recorded)}"
    limits = [name for name in campaign.constraints if not formulas.needs[name]]
    if limits or (not region.is_whole and region.survey.share < 1):
        survey = region.survey
        share = f"{100 * survey.share:.3g}%" if survey.share else f"under {100 / survey.tried:.1g}%"
        subject = (
            f"known constraints ({', '.join(limits)})"
            if limits
            else "groups and formulas that have a value"
            if campaign.groups
            else "formulas that have a value"
        )
        yield f"{subject} leave {share} of the box"
    for name, cases in campaign.cases.items():
        yield f"cases {name}: {len(cases)}, the first being {next(iter(cases))}"
    if tasks.is_needed.any() or not all(q.is_plain for q in tasks.quantities.values()):
        required, budget = campaign.judge.required, campaign.budget.cost
        cost = campaign.judge.whole_cost
        affords = f"; the budget allows at most {int(budget / cost + 1e-9)}" if budget else ""
        may_share = any(campaign.dependence.withheld.values())
        unless = ", unless designs share results" * may_share
        yield f"a verified design takes {required.sum()} runs and costs {cost:g}{affords}{unless}"


def _probe(campaign: Campaign, address: str | None) -> None:
    design, failed, measured = central_design(campaign), [], dict[Task, Values]()
    unprobed = dict(campaign.oracles)
    _say(f"probing at {_pairs(design)}")
    if batched := [name for name, oracle in unprobed.items() if oracle.slurm is not None]:
        _say(f"through Slurm's queue, which may take a while: {', '.join(batched)}")
    for found in probe(campaign, _say, address):
        name, outcome = found.task.oracle, found.outcome
        unprobed.pop(name, None)
        where = f" on {found.host}" * bool(found.host)
        measured[found.task] = outcome.values or measured.get(found.task, {})
        if short := Reducer(campaign, design, measured).shortfall(found.task):
            outcome = replace(outcome, status=Status.BAD_OUTPUT, message=short)
        if outcome.status is Status.DONE:
            _say(f"{found.task}{where}: {_pairs(outcome.values) or 'done'}")
            for output, origin in found.origins.items():
                _say(*_explained(output, outcome.values[output], origin))
            if outcome.message:
                _say(f"  warning: {outcome.message}")
        else:
            failed.append(name + where)
            _say(f"{found.task}{where}: {outcome.status}: {outcome.message}")
            _say(*(f"  | {line}" for line in outcome.stderr.splitlines()[-15:]))
            if campaign.oracles[name].runtime_env.keys() - {"env_vars"} and not found.host:
                _say("  the probe runs without the packages of runtime_env")
        if outcome.directory:
            _say(f"  directory: {outcome.directory}")
    for name, oracle in unprobed.items():
        cause = "manual" if oracle.is_told else f"needs {', '.join(oracle.needs)}"
        _say(f"{name}: {cause}, not probed")
    if computed := dict(_formulas_at(Reducer(campaign, design, measured))):
        _say(f"formulas: {_pairs(computed)}")
    if failed:
        raise CampaignError(f"the probe failed for {', '.join(failed)}")


def _formulas_at(reducer: Reducer) -> Iterator[tuple[str, object]]:
    """Yield each scalar formula's value in the first case of its set, which the probe ran."""
    formulas = reducer.campaign.calculator
    for name in (name for name in reducer.campaign.formulas if name not in formulas.curves):
        with suppress(NotMeasured, NoData, Short):
            value = reducer.evaluate(formulas.written[name], formulas.cases_of(name), 0)
            yield name, "undefined" if np.isnan(value) else float(value)


def _explained(output: str, value: Value, origin: Origin) -> Iterator[str]:
    how = f" ({origin.how})" if origin.how else ""
    place = f"{origin.file}:{origin.line}{how}"
    if isinstance(value, Curve):
        yield f"  {output} has values from {min(value.y):g} to {max(value.y):g}, in {origin.file}"
    else:
        yield f"  {output} = {value!r} from {place}: {origin.text.strip():.200}"
    if origin.warning:
        yield f"  warning: {output}: {origin.warning}"


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)
