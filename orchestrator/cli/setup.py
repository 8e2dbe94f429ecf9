"""The `init` and `check` commands."""

import shlex
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path

from oracles.outcome import Status
from oracles.readers import Origin
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import CampaignError, InputError
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.loading import load_runnable
from orchestrator.inputs.slips import hazards, likely_slips
from orchestrator.report.terminal import number, printable
from orchestrator.runtime.probe import central_design, probe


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


def check_campaign(file: Path, overrides: list[str], with_probe: bool) -> None:
    campaign = load_runnable(file, overrides)
    notes = read_earlier(campaign).notes
    sections = ("variables", "objectives", "constraints", "oracles")
    counts = ", ".join(f"{name}: {len(getattr(campaign, name))}" for name in sections)
    _say(f"{campaign.name} is valid ({counts})", *notes)
    _say(*(f"warning: {hazard}" for hazard in hazards(campaign)))
    _say(*(f"note: {note}" for note in likely_slips(campaign)))
    if with_probe:
        _probe(campaign)


def _probe(campaign: Campaign) -> None:
    _say(f"probing at {_pairs(central_design(campaign))}")
    failed = []
    for name, outcome, origins in probe(campaign):
        if outcome.status is Status.DONE:
            _say(f"{name}: {_pairs(outcome.values)}")
            for output, origin in origins.items():
                _say(*_explained(output, outcome.values[output], origin))
        else:
            failed.append(name)
            _say(f"{name}: {outcome.status}: {outcome.message}")
            _say(*(f"  | {line}" for line in outcome.stderr.splitlines()[-15:]))
            if campaign.oracles[name].runtime_env.keys() - {"env_vars"}:
                _say("  the probe runs without the packages of runtime_env")
        if outcome.directory:
            _say(f"  directory: {outcome.directory}")
    _say(
        *(
            f"{name}: manual, not probed"
            for name, oracle in campaign.oracles.items()
            if oracle.manual
        )
    )
    if failed:
        raise CampaignError(f"the probe failed for {', '.join(failed)}")


def _explained(output: str, value: float, origin: Origin) -> Iterator[str]:
    how = f" ({origin.how})" if origin.how else ""
    place = f"{origin.file}:{origin.line}{how}"
    yield f"  {output} = {value!r} from {place}: {origin.text.strip():.200}"
    if origin.warning:
        yield f"  warning: {output}: {origin.warning}"


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)
