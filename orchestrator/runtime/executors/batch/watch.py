"""Submits tickets and follows them, with one question to the scheduler for them all."""

import time
from collections.abc import Iterator
from contextlib import suppress

from oracles.outcome import Outcome, Status
from orchestrator.logs import log
from orchestrator.runtime.executors.batch.queue import (
    BatchQueue,
    NotNow,
    Phase,
    Refused,
    Unanswered,
)
from orchestrator.runtime.executors.batch.ticket import Ticket

# These are the seconds between queries to the scheduler. Sites ban users who ask more often.
LEAST_PAUSE, LONGEST_PAUSE = 2.0, 60.0
BACK_OFF = 1.5
REST_AFTER_REFUSAL = 2.0
LEAST_PATIENCE = 5.0  # A closed queue is tried again after at least this many seconds.

Endings = Iterator[tuple[Ticket, Outcome]]


class Watch:
    def __init__(self, queue: BatchQueue) -> None:
        self.queue, self.tickets = queue, list[Ticket]()
        self.trouble = ""  # This says why the scheduler does not answer.
        self.is_stopping = False  # No further job may start while the watch is stopping.
        self._asked, self._pause, self._resting_until = -LONGEST_PAUSE, LEAST_PAUSE, 0.0
        # Each set of options maps to the time until which the queue is full, and the reason.
        self._full: dict[str, tuple[float, str]] = {}
        self._patience = LEAST_PATIENCE
        self._noticed: set[tuple[Ticket, str]] = set()
        self._cancelled: set[Ticket] = set()

    def add(self, ticket: Ticket) -> None:
        if not ticket.is_unsent:
            ticket.identify(self.queue)
        self.tickets.append(ticket)

    def cancel(self, ticket: Ticket) -> None:
        """Cancel a ticket at the next turn, and again until the scheduler has answered."""
        self._cancelled.add(ticket)

    def turn(self) -> Endings:
        """Yield the tickets that have ended since the last turn, with their outcomes."""
        for ticket, outcome in self._turn():
            self.tickets.remove(ticket)
            self._full.clear()
            yield ticket, outcome

    def _turn(self) -> Endings:
        try:
            for ticket in [t for t in self.tickets if t in self._cancelled]:
                ticket.options, ticket.is_withdrawn = None, True
                if not ticket.is_unsent:
                    self.queue.cancel([ticket.submission])
                self._cancelled.remove(ticket)
                self._pause = LEAST_PAUSE
            if self._is_time_to_ask():
                yield from self._ask()
            for ticket in [ticket for ticket in self.tickets if ticket.is_unsent]:
                yield from self._submit(ticket)
        except (Unanswered, Refused) as error:
            if not self.trouble:
                log.warning("the batch scheduler does not answer", cause=str(error))
            self.trouble, self._asked = str(error), time.monotonic()
            self._resting_until = self._asked + self._pause

    def _submit(self, ticket: Ticket) -> Endings:
        if self.is_stopping or ticket.options is None:
            yield ticket, Outcome(Status.LOST, message="it was never submitted")
        elif time.monotonic() < self._full.get(kind := repr(ticket.options), (0, ""))[0]:
            ticket.held_up = self._full[kind][1]
        elif time.monotonic() >= self._resting_until:
            try:
                ticket.submit(self.queue)
                self._pause, self.trouble, ticket.held_up = LEAST_PAUSE, "", ""
                self._patience = LEAST_PATIENCE
                log.info("submitted", job=ticket.attempt.job, id=ticket.id)
            except NotNow as error:
                if not ticket.held_up:
                    log.warning("the queue takes no job now; waiting", cause=str(error))
                ticket.is_unsent, ticket.held_up = True, str(error)
                self._patience = min(BACK_OFF * self._patience, LONGEST_PAUSE)
                self._full[kind] = time.monotonic() + self._patience, str(error)
            except (Refused, OSError) as error:
                self._resting_until = time.monotonic() + REST_AFTER_REFUSAL
                message = f"{self.queue.name} refused the job: {error}"
                yield ticket, Outcome(Status.COULD_NOT_START, message=message)

    def _is_time_to_ask(self) -> bool:
        """Return whether to query the scheduler now.

        A query comes soon after a job has left its outcome or a stop was asked for. Otherwise the
        pauses grow.
        """
        sent = [ticket for ticket in self.tickets if not ticket.is_unsent]
        if not sent or time.monotonic() - self._asked < LEAST_PAUSE:
            return False
        news = {(ticket, "done") for ticket in sent if ticket.seems_done}
        news |= {(ticket, "stop") for ticket in sent if self.is_stopping}
        if news - self._noticed and not self.trouble:
            self._pause = LEAST_PAUSE
        self._noticed = news
        return time.monotonic() - self._asked >= self._pause

    def _ask(self) -> Endings:
        self._pause = min(BACK_OFF * self._pause, LONGEST_PAUSE)
        # The tickets are listed before the query, or a submission that ends just after the query
        # would seem never to have been made.
        tickets = [t for t in self.tickets if not t.is_unsent and not t.is_being_submitted]
        entries = self.queue.look([ticket.submission for ticket in tickets])
        self._asked, self.trouble = time.monotonic(), ""
        for ticket in tickets:
            was_seen, listed = ticket.entry, entries.get(ticket.name)
            has_ended = was_seen and was_seen.phase in (Phase.COMPLETED, Phase.ENDED)
            ticket.entry = listed or (was_seen if has_ended else None)
            ticket.identify(self.queue)
            if listed and listed.is_hopeless:
                with suppress(Refused):
                    self.queue.withdraw([listed])
                why = f"can never start ({listed.reason}); ask for less, or for another partition"
                message = f"{self.queue.name} job {ticket.id} {why}"
                yield ticket, Outcome(Status.COULD_NOT_START, message=message)
                continue
            if listed and listed.phase in (Phase.QUEUED, Phase.RUNNING):
                continue
            if not (was_seen or listed or ticket.was_accepted):
                ticket.is_unsent = True
            elif outcome := ticket.outcome(self.queue):
                yield ticket, outcome
        queued = [t for t in self.tickets if t.entry and t.entry.phase is Phase.QUEUED]
        if self.is_stopping and queued:
            for ticket in queued:
                ticket.is_withdrawn = True
            with suppress(Refused):  # A job may have started meanwhile.
                self.queue.withdraw([ticket.entry for ticket in queued if ticket.entry])
                self._pause = LEAST_PAUSE
