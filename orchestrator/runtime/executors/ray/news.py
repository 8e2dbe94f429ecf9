"""Asks a pool's workers for their running jobs' reports, and halts the jobs that are pruned."""

import heapq
import time
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from orchestrator.campaign.evaluations.records import Job
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.member import Member
from orchestrator.store.places import attempt_key

USUAL_SECONDS, RAREST_SECONDS = 1.0, 10.0
PER_SECOND = 200  # One pool asks for news at most this often.


@dataclass(order=True)
class _Followed:
    due: float
    began: float
    member: Member = field(compare=False)
    job: Job = field(compare=False)


class News:
    def __init__(self, context: PoolContext, members: Collection[Member], prunes: bool) -> None:
        """`members` is the pool's own collection, which changes as workers come and go."""
        self._host, self._members = context.host, members
        self._least_pause = 0 if prunes else USUAL_SECONDS
        self._heap: list[_Followed] = []

    def follow(self, member: Member, job: Job) -> None:
        now = time.monotonic()
        heapq.heappush(self._heap, _Followed(now + self._least_pause, now, member, job))

    def ask(self) -> None:
        """Ask the workers that are due. A job is asked less often the longer it has run."""
        while self._heap and self._heap[0].due <= time.monotonic():
            if self._is_running(entry := heapq.heappop(self._heap)):
                key = attempt_key(entry.job, entry.member.address)
                call = entry.member.call("news", key, bool(self._host.scheduler.ending))
                done = partial(self._on_news, entry)
                call.future().add_done_callback(
                    lambda future, done=done: self._host.events.put(partial(done, future))
                )

    def _is_running(self, entry: _Followed) -> bool:
        return entry.member.job is entry.job and entry.member in self._members

    def _on_news(self, entry: _Followed, future: Future[Any]) -> None:
        if not self._is_running(entry):
            return
        now = time.monotonic()
        pause = min((now - entry.began) / 100, RAREST_SECONDS)
        entry.due = now + max(pause, self._least_pause, len(self._members) / PER_SECOND)
        heapq.heappush(self._heap, entry)
        if future.exception():  # A worker's death shows in the answer to its job.
            return
        trace, unit = future.result()
        self._host.gate.note_unit(entry.job, unit)
        if not self._host.scheduler.goes_on(entry.job, trace):
            entry.member.call("halt", attempt_key(entry.job, entry.member.address))
