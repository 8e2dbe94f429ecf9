"""From a campaign and a directory to a driver that has ended."""

import errno
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, State
from orchestrator.errors import CampaignError, InputError, Superseded
from orchestrator.inputs.conflicts import conflicts
from orchestrator.inputs.earlier import EarlierData
from orchestrator.inputs.slips import hazards
from orchestrator.logs import log, logging_to
from orchestrator.revision import plan
from orchestrator.runtime import in_flight
from orchestrator.store import database, lock
from orchestrator.store.mounts import lock_warning
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store

# Given the notes on imported data, a context to hold while the driver runs.
Watcher = Callable[[list[str]], AbstractContextManager[object]]
Finisher = Callable[[Store], None]


def start_or_resume(
    campaign: Campaign,
    directory: Path,
    address: str | None,
    redo: Collection[str],
    watch: Watcher,
    finish: Finisher,
) -> bool:
    """Start or resume a run. `finish` is called under the lock, unless the stop was urgent.

    Returns whether a signal ended it.
    """
    environment = dict(os.environ)
    with ExitStack() as stack:
        store, mark, history, earlier, notes = open_run(stack, campaign, directory, redo)
        with _usable(directory):
            stack.enter_context(logging_to(directory / "log.jsonl"))
        for note in notes:
            log.warning(note)
        log.info(
            "started", campaign=campaign.name, stored_jobs=len(history.jobs), data=earlier.notes
        )
        try:
            with watch([*earlier.notes, *notes]), _usable(directory):
                # Late, so that neither a refusal nor the first line waits for Ray's import.
                from orchestrator.planning.scheduler import Scheduler
                from orchestrator.runtime.driver import Driver

                driver = Driver(
                    Scheduler(history, store, earlier), store, history, mark, address, environment
                )
                del history
                driver.run()
        except Superseded:
            raise
        except KeyboardInterrupt:
            store.close()
            _mark(directory, State.STOPPED, "interrupted; run the same command again to resume")
            return True
        except (CampaignError, InputError) as error:
            log.error("failed", cause=str(error))
            store.close()
            _mark(directory, State.FAILED, str(error))
            raise
        if not driver.interrupts.urgent:
            finish(store)
        return driver.interrupts.received


def open_run(
    stack: ExitStack, campaign: Campaign, directory: Path, redo: Collection[str] = ()
) -> tuple[Store, str, History, EarlierData, list[str]]:
    """Holds the run until the stack closes. Also gives its lock's mark, and what is to be said."""
    _refuse_evictable(directory)
    earlier = plan.earlier_data_for(directory, campaign)
    with _usable(directory):
        directory.mkdir(parents=True, exist_ok=True)
        mark = stack.enter_context(lock.holding(directory))
        if not (directory / database.FILE_NAME).exists():
            database.create(directory, campaign)
    store = stack.enter_context(closing(Store(directory)))
    store.verify()
    history, notes = bring_up_to_date(store, campaign, redo, dict(os.environ))
    notes += conflicts(campaign, earlier, history)
    notes += [f"warning: {text}" for text in [*hazards(campaign), lock_warning(directory)] if text]
    return store, mark, history, earlier, notes


def bring_up_to_date(
    store: Store, campaign: Campaign, redo: Collection[str], environment: dict[str, str]
) -> tuple[History, list[str]]:
    """A change is stored whole or not at all. Also gives what is to be said of it."""
    run, version = store.directory, store.version()
    revision = plan.revise(run, campaign, redo)  # a refusal leaves even the format as it is
    store.migrate()
    store.lock()
    if store.version() != version:  # `tell` or `try` has come between
        revision = plan.revise(run, campaign, redo)
    revision.write(store)
    void = in_flight.end_void_attempts(revision.after, store)
    store.set_fact("state", [State.RUNNING, ""])
    store.set_fact("starting", "loading its libraries")
    store.set_fact("live", {})
    store.commit()
    notes = revision.lines + in_flight.cancel_batch_jobs(void, environment)
    return replace(read_history(run), campaign=campaign, state=revision.before.state), notes


def _mark(directory: Path, state: State, message: str) -> None:
    with suppress(CampaignError, InputError), closing(Store(directory)) as store:
        store.set_fact("state", [state, message])
        store.commit()


@contextmanager
def _usable(directory: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            message = (
                f"the disk of {directory} is full; free some space and run the same command again"
            )
            raise CampaignError(message) from None
        raise InputError(
            f"cannot use {error.filename or directory}: {error.strerror or error}"
        ) from None


def _refuse_evictable(directory: Path) -> None:
    if "runtime_resources" in directory.parts and "working_dir_files" in directory.parts:
        raise InputError(
            f"{directory} is inside the job's working directory, which Ray deletes when it likes. "
            "Give --out an absolute path on a lasting disk"
        )
