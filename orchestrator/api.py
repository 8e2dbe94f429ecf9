"""Running a campaign from Python."""

import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import State
from orchestrator.campaign.schema.fields import slug
from orchestrator.errors import CampaignError, InputError
from orchestrator.inputs.oracle_files import input_problems
from orchestrator.logs import log
from orchestrator.report.notebook import displaying, is_notebook
from orchestrator.report.rewriting import rewriting
from orchestrator.result import Result
from orchestrator.revision.orders import Orders
from orchestrator.runtime.launch import Watcher, start_or_resume
from orchestrator.store import database
from orchestrator.store.reading import read_fact, read_history
from orchestrator.store.writing import Store


def run(
    campaign: Campaign,
    out: str | PathLike[str] | None = None,
    address: str | None = None,
    *,
    redo: str | Iterable[str] = (),
    same: str | Iterable[str] = (),
) -> Result:
    """Run a campaign on Ray, or resume it.

    `out` is the run directory, and defaults to runs/NAME. The stored results of the oracles named
    in `redo` are set aside. `same` names changes that cannot affect any result, as `--same` does.

    Raise CampaignError if the campaign fails, and KeyboardInterrupt once Ctrl-C has stopped it.
    """
    if problems := [problem.located for problem in input_problems(campaign)]:
        raise InputError(
            "\n".join(
                f"{campaign.file}: " * campaign.file.is_file() + problem for problem in problems
            )
        )
    directory = run_directory(campaign, out)
    watch: Watcher = partial(displaying, directory) if is_notebook() else lambda _: nullcontext()
    if run_watched(campaign, directory, address, Orders.of(redo, same), watch):
        raise KeyboardInterrupt
    return Result(directory)


def run_directory(campaign: Campaign, out: str | PathLike[str] | None) -> Path:
    """Return the campaign's run directory, which is `out` or else runs/NAME.

    The default directory is refused if it holds the run of another campaign file.
    """
    directory = Path(out or Path("runs", slug(campaign.name))).expanduser().resolve()
    if not out and (directory / database.FILE_NAME).is_file():
        other = Path(os.path.normpath(directory / read_fact(directory, "file", "")))
        if other.is_file() and not (campaign.file.is_file() and other.samefile(campaign.file)):
            raise InputError(
                f"{directory} holds the run of {other}, and was left as it is. For a run of its "
                "own, give this campaign another name or another --out. To go on with that run "
                f"under this campaign, give --out {shlex.quote(str(directory))}"
            )
    return directory


def run_watched(
    campaign: Campaign, directory: Path, address: str | None, orders: Orders, watch: Watcher
) -> bool:
    """Run the campaign while `watch` shows its progress, and return whether a signal ended it."""

    @contextmanager
    def watched(lines: list[str]) -> Iterator[None]:
        with watch(lines), rewriting(directory):
            yield

    interrupted = start_or_resume(campaign, directory, address, orders, watched, _store_findings)
    history = read_history(directory)
    if history.state is State.FAILED:
        raise CampaignError(history.message)
    return interrupted


def _store_findings(store: Store) -> None:
    history = read_history(store.directory)
    if history.outlook and history.outlook["results"] != history.results:
        history = replace(history, outlook=None)  # It is then estimated from all the results.
    result = Result(store.directory, history)
    try:
        store.set_fact("analysis", result._analysed().analysis)
        store.commit()
        result.write_report()
    except (OSError, InputError) as error:
        log.warning("cannot write the report", cause=str(error))
