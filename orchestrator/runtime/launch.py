"""Starts or resumes a campaign in a run directory, and runs its driver to the end."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, State
from orchestrator.errors import CampaignError, InputError, Superseded
from orchestrator.inputs.conflicts import conflicts
from orchestrator.inputs.earlier import EarlierData
from orchestrator.inputs.mistakes import refuse_mistakes
from orchestrator.inputs.sources import Sources
from orchestrator.logs import log, logging_to
from orchestrator.revision import plan
from orchestrator.revision.orders import Orders
from orchestrator.revision.related import related_sources
from orchestrator.runtime import in_flight
from orchestrator.runtime.freezing import frozen_specs
from orchestrator.runtime.keeping import keep_for_audit
from orchestrator.runtime.operations.notices import Notices
from orchestrator.runtime.watched_files import WatchedFiles
from orchestrator.store import database, lock, ownership
from orchestrator.store.mounts import lock_warning
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store

# A watcher takes the notes on imported data, and returns a context to hold while the driver runs.
Watcher = Callable[[list[str]], AbstractContextManager[object]]
Finisher = Callable[[Store], None]


def start_or_resume(
    campaign: Campaign,
    directory: Path,
    address: str | None,
    orders: Orders,
    watch: Watcher,
    finish: Finisher,
) -> bool:
    """Start or resume a run, and return whether a signal ended it.

    `finish` is called under the lock, unless the stop was urgent.
    """
    environment = dict(os.environ)
    with ExitStack() as stack:
        store, mark, history, sources, earlier, notes = open_run(stack, campaign, directory, orders)
        with _usable(directory):
            stack.enter_context(logging_to(directory / "log.jsonl"))
            watched = WatchedFiles(campaign, sources, store)
        notices = stack.enter_context(_notifying(campaign, directory, environment))
        for note in notes:
            log.warning(note)
        log.info(
            "started", campaign=campaign.name, stored_jobs=len(history.jobs), data=earlier.notes
        )
        try:
            with watch([*earlier.notes, *notes]), _usable(directory):
                specs = frozen_specs(history, sources, directory)
                keep_for_audit(store, campaign, sources)
                # These imports come late, so that neither a refusal nor the first line waits for
                # Ray's import.
                from orchestrator.planning.scheduler import Scheduler
                from orchestrator.runtime.bookkeeper import Bookkeeper
                from orchestrator.runtime.driver import Driver

                scheduler = Scheduler(history, store, earlier)
                bookkeeper = Bookkeeper(scheduler, store, history, watched)
                driver = Driver(
                    scheduler,
                    store,
                    history,
                    specs,
                    bookkeeper,
                    mark,
                    address,
                    environment,
                    notices,
                )
                del history
                state, message = driver.run()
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
            with suppress(OSError):
                keep_for_audit(store, campaign, sources)
            finish(store)
        if state is State.FAILED or state.is_complete:
            notices.send("failed" if state is State.FAILED else "finished", message)
        return driver.interrupts.received


@contextmanager
def _notifying(
    campaign: Campaign, directory: Path, environment: dict[str, str]
) -> Iterator[Notices]:
    """Send a notice of any error that ends the driver, and wait for the notices to go out."""
    notices = Notices(campaign, directory, environment)
    try:
        yield notices
    except Exception as error:
        notices.send("failed", str(error) or repr(error))
        raise
    finally:
        notices.finish()


class OpenRun(NamedTuple):
    store: Store
    lock_mark: str
    history: History
    sources: dict[str, Sources]
    earlier: EarlierData
    notes: list[str]  # These lines are shown to the user.


def open_run(stack: ExitStack, campaign: Campaign, directory: Path, orders: Orders) -> OpenRun:
    """Hold the run until the stack closes, and bring it into line with the campaign."""
    refuse_mistakes(campaign)
    _refuse_evictable(directory)
    earlier = plan.earlier_data_for(directory, campaign)
    if not (directory / database.FILE_NAME).exists():
        related_sources(campaign)  # A refusal then leaves no run directory behind.
    with _usable(directory):
        ownership.claim(directory, campaign)
        mark = stack.enter_context(lock.holding(directory))
        if not (directory / database.FILE_NAME).exists():
            database.create(directory, campaign)
    store = stack.enter_context(closing(Store(directory)))
    store.verify()
    history, sources, notes = bring_up_to_date(store, campaign, orders, dict(os.environ))
    notes += conflicts(campaign, earlier, history)
    with _usable(directory):
        notes += ownership.set_strays_aside(directory, history)
    notes += [f"warning: {text}" for text in [lock_warning(directory)] if text]
    notes += campaign._table_notes
    return OpenRun(store, mark, history, sources, earlier, notes)


def bring_up_to_date(
    store: Store, campaign: Campaign, orders: Orders, environment: dict[str, str]
) -> tuple[History, dict[str, Sources], list[str]]:
    """Store the campaign's change whole or not at all. Return the history, sources and notes."""
    run, version = store.directory, store.version()
    # A refusal leaves even the store's format as it is.
    revision = plan.revise(run, campaign, orders)
    store.migrate()
    store.lock()
    if store.version() != version:  # `tell` or `try` has written to the store meanwhile.
        revision = plan.revise(run, campaign, orders)
    revision.write(store)
    if campaign.file.is_file():
        store.set_fact("file", os.path.relpath(campaign.file, run))
    void = in_flight.end_void_attempts(revision.after, store)
    store.set_fact("state", [State.RUNNING, ""])
    store.set_fact("starting", "loading its libraries")
    store.set_fact("live", {})
    store.commit()
    notes = revision.lines + in_flight.cancel_batch_jobs(void, environment)
    history = replace(read_history(run), campaign=campaign, state=revision.before.state)
    return history, revision.sources, notes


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
