"""Running a campaign from Python."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import State
from orchestrator.campaign.schema.fields import slug
from orchestrator.errors import CampaignError, InputError
from orchestrator.inputs.oracle_files import input_problems
from orchestrator.logs import log
from orchestrator.report.notebook import displaying, is_notebook
from orchestrator.report.rewriting import rewriting
from orchestrator.result import Result
from orchestrator.runtime.launch import Watcher, start_or_resume
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store


def run(
    campaign: Campaign,
    out: str | PathLike[str] | None = None,
    address: str | None = None,
    *,
    redo: str | Iterable[str] = (),
) -> Result:
    """Run a campaign on Ray, or resume it. `out` defaults to runs/NAME.

    The stored results of the oracles under `redo` are set aside.
    Raises CampaignError if it fails, and KeyboardInterrupt once a Ctrl-C has stopped it.
    """
    if problems := [problem.located for problem in input_problems(campaign)]:
        raise InputError(
            "\n".join(
                f"{campaign.file}: " * campaign.file.is_file() + problem for problem in problems
            )
        )
    directory = run_directory(campaign, out)
    oracles = [redo] if isinstance(redo, str) else list(redo)
    watch: Watcher = partial(displaying, directory) if is_notebook() else lambda _: nullcontext()
    if run_watched(campaign, directory, address, oracles, watch):
        raise KeyboardInterrupt
    return Result(directory)


def run_directory(campaign: Campaign, out: str | PathLike[str] | None) -> Path:
    return Path(out or Path("runs", slug(campaign.name))).expanduser().resolve()


def run_watched(
    campaign: Campaign, directory: Path, address: str | None, redo: list[str], watch: Watcher
) -> bool:
    """Returns whether a signal ended the run."""

    @contextmanager
    def watched(lines: list[str]) -> Iterator[None]:
        with watch(lines), rewriting(directory):
            yield

    interrupted = start_or_resume(campaign, directory, address, redo, watched, _store_findings)
    history = read_history(directory)
    if history.state is State.FAILED:
        raise CampaignError(history.message)
    return interrupted


def _store_findings(store: Store) -> None:
    result = Result(store.directory)
    try:
        store.set_fact("analysis", result._analysed().analysis)
        store.commit()
        result.write_report()
    except OSError as error:
        log.warning("cannot write the report", cause=str(error))
