"""An oracle of the campaign as the plain data that a worker, or a probe, runs it from."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from oracles import dakota
from oracles.frozen import Frozen
from oracles.masking import secrets_in
from oracles.spec import STDERR, STDOUT, CommandSpec, PythonSpec, Reader
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.campaign.schema.readers import FailurePattern, Source, Unavailability
from orchestrator.inputs.functions import pickled
from orchestrator.inputs.oracle_files import named_scripts, walk
from orchestrator.inputs.template_files import place_of, read_template, templates_of


def worker_spec(
    campaign: Campaign, name: str, frozen: Frozen | None = None
) -> CommandSpec | PythonSpec:
    oracle, folder = campaign.oracles[name], campaign.folder
    outputs, optional = list(oracle.outputs), campaign.only_recorded(name)
    cpus = oracle.resources.cpus
    rule = campaign.fail_ifs[name].for_a_worker if oracle.fail_if else None
    env = {"OMP_NUM_THREADS": str(math.ceil(cpus))} if cpus else {}
    env |= oracle.env | {"ORCHESTRATOR_OUTPUTS": ",".join(outputs)}
    if oracle.python:
        source, _, attribute = oracle.python.rpartition(":")
        source = _relative(folder, source) if source.endswith(".py") else source
        return PythonSpec(
            outputs,
            folder,
            env,
            oracle.timeout,
            source,
            attribute,
            oracle.options,
            tuple(map(os.path.normpath, oracle.files)),
            pickled(campaign._functions[name]) if oracle.is_function else None,
            tuple(map(os.path.abspath, sys.path)) * oracle.is_function,
            optional=optional,
            passes=oracle.passes,
            curves=campaign.curves_of(name),
            fail_if=rule,
            restart_from=tuple(oracle.restart_from),
            frozen=frozen,
            secrets=secrets_of(campaign, name),
            cleanup=tuple(oracle.cleanup or ()),
            harmless=oracle.harmless.regex if oracle.harmless else None,
        )
    scripts = named_scripts(folder, oracle)
    moved = {word: f"./{place_of(word)}" for word in scripts if word.startswith("..")}
    steps = [[moved.get(word, word) for word in step] for step in oracle.commands]
    if oracle.protocol:
        steps, env = list(map(dakota.arguments, steps)), dakota.ENVIRONMENT | env
    progress = oracle.progress
    return CommandSpec(
        outputs,
        folder,
        env,
        oracle.timeout,
        steps,
        templates={
            place: (
                read_template(folder, str(frozen.source(folder, source)) if frozen else source),
                (frozen.source(folder, source) if frozen else folder / source).stat().st_mode
                | 0o200,
            )
            for place, source in templates_of(folder, oracle).items()
        },
        files=dict(_files(folder, [*oracle.files, *scripts])),
        links={place_of(source): source for source in oracle.links},
        readers={
            output: _reader(campaign, output, at) for output, at in oracle.outputs.items() if at
        },
        fail_on=_sought(oracle.fail_on),
        succeed_on=tuple(_sought(oracle.succeed_on)),
        progress=(Reader(progress.file or STDOUT, _from_a_word(progress.regex)), progress.of)
        if progress
        else None,
        stdin=oracle.stdin,
        dakota_responses=_dakota_responses(campaign, oracle) if oracle.protocol else None,
        other_outputs=[output for output in campaign.owners if output not in outputs],
        optional=optional,
        passes=oracle.passes,
        curves=campaign.curves_of(name),
        fail_if=rule,
        restart_from=tuple(oracle.restart_from),
        frozen=frozen,
        secrets=secrets_of(campaign, name),
        cleanup=tuple(oracle.cleanup or ()),
        harmless=oracle.harmless.regex if oracle.harmless else None,
        unavailable_on=tuple(_sought(oracle.unavailable_on)),
        unavailable_exits=tuple(oracle.unavailable_on.exit if oracle.unavailable_on else ()),
        may_lack=(oracle.fail_on.file or "",) if oracle.fail_on and oracle.fail_on.optional else (),
    )


def secrets_of(campaign: Campaign, name: str) -> tuple[str, ...]:
    """Return the secrets among the values of the oracle's environment variables.

    A value that also names a file, an output or a variable is taken to be no secret.
    """
    oracle = campaign.oracles[name]
    given = {key: str(value) for key, value in oracle.runtime_env.get("env_vars", {}).items()}
    if not (env := given | oracle.env):
        return ()
    stated = oracle.model_dump_json(include={"outputs", "templates", "files", "links", "passes"})
    return secrets_in(env, stated + " ".join([campaign.name, *campaign.variables]))


def _files(folder: Path, sources: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the place and source of each file to copy. A folder has no source."""
    for source in sources:
        root = Path(os.path.normpath(folder / source))
        for path in walk(root):
            place = os.path.normpath(Path(place_of(source), path.relative_to(root)))
            yield place, "" if path.is_dir() else os.path.relpath(path, folder)


def _from_a_word(pattern: str) -> str:
    """Keep `Time = ` from matching in `ClockTime = `."""
    return rf"\b{pattern}" if pattern[:1].isalpha() else pattern


def _sought(pattern: FailurePattern | Unavailability | None) -> list[tuple[str, str]]:
    if not (pattern and pattern.regex):
        return []
    return [
        (file, pattern.regex) for file in ([pattern.file] if pattern.file else [STDOUT, STDERR])
    ]


def _reader(campaign: Campaign, output: str, at: Source) -> Reader:
    source, _, attribute = (at.python or "").rpartition(":")
    source = _relative(campaign.folder, source) if source.endswith(".py") else source
    return Reader(
        at.file or STDOUT,
        *(at.regex, at.json_path, at.column, at.row, at.take, at.after, at.until),
        against=abscissa_of(campaign, output, at),
        python=at.python and f"{source}:{attribute}",
    )


def abscissa_of(campaign: Campaign, output: str, at: Source) -> str | int | None:
    is_tabled = at.column is not None and output in campaign.curves
    return at.against or (campaign.curves[output].against if is_tabled else None)


def _dakota_responses(campaign: Campaign, oracle: Oracle) -> list[str]:
    """Return the responses of the oracle's Dakota driver, in order.

    Oracles that share a driver share its responses, and differ in the active set vector.
    """
    sharing = [other for other in campaign.oracles.values() if other.commands == oracle.commands]
    if oracle.responses or len(sharing) == 1:
        return oracle.responses or list(oracle.outputs)
    names = {**campaign.outputs, **campaign.owners}
    return [name for name in names if any(name in other.outputs for other in sharing)]


def _relative(folder: Path, source: str) -> str:
    return os.path.relpath(folder / source, folder)
