"""All pools of a run: who gets placed first, what they wait for, and how they end."""

import math
import threading
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from queue import Empty
from typing import Any

import ray

from oracles.python import CLOSE_SECONDS
from orchestrator.campaign.evaluations.records import Job
from orchestrator.logs import log
from orchestrator.runtime.executors.ray import launcher
from orchestrator.runtime.executors.ray.context import PoolContext
from orchestrator.runtime.executors.ray.member import Phase
from orchestrator.runtime.executors.ray.placement import Supply, describe
from orchestrator.runtime.executors.ray.pool import Pool
from orchestrator.runtime.executors.ray.recovery import Recovery, Unknown

# A pool without a worker for this long is crowded out; an autoscaler would have acted by then.
CROWDED_SECONDS = 7.0
SURVEY_SECONDS = 1.0


class PoolSet:
    def __init__(self, context: PoolContext) -> None:
        self.context, self.recovery = context, Recovery(context)
        # `status` shows these hosts, by oracle.
        self.hosts: dict[str, dict[str, dict[str, Any]]] = {}
        self.by_oracle = {
            name: Pool(context, name, self.recovery)
            for name, o in context.campaign.oracles.items()
            if o.runs_on_ray and any(task.oracle == name for task in context.campaign.tasks.all)
        }
        # Each note says what a pool without workers is waiting for.
        self.notes: dict[str, str] = {}
        self._began = self._pinged = time.monotonic()
        self._surveyed = -SURVEY_SECONDS
        self._empty_since: dict[str, float] = {}
        self._helped: dict[str, float] = {}
        self._crowded_out: set[str] = set()
        self._dismissals: list[threading.Thread] = []

    def take_over(self, running: list[tuple[Job, str]]) -> None:
        """Recover the jobs that a dead driver left out, and dismiss its other workers."""
        namespace = self.context.host.identity
        named = ray.util.list_named_actors(all_namespaces=True)
        survivors = {}
        for name in (actor["name"] for actor in named if actor["namespace"] == namespace):
            with suppress(ValueError):
                survivors[name] = ray.get_actor(name, namespace)
        for job, worker in running:
            unknown = Unknown(job, worker, survivors.pop(worker.partition("@")[0], None))
            if unknown.handle:
                log.info("taking over a job", job=job.id, worker=worker)
                unknown.release = partial(self._dismiss_later, unknown.handle)
            self.recovery.add(unknown)
        _dismiss(list(survivors.values()))

    def _dismiss_later(self, handle: Any, is_abandoned: bool) -> None:
        self._dismissals.append(
            thread := threading.Thread(target=_dismiss, args=[[handle]], daemon=True)
        )
        thread.start()

    def maintain(self, wanted: Collection[str], growing: bool) -> None:
        """Check the workers and resize the pools.

        `wanted` names the pools that have jobs queued.
        """
        now = time.monotonic()
        if now - self._surveyed >= SURVEY_SECONDS:
            self._surveyed = now
            ping = now - self._pinged > min(10, self.context.campaign.runtime.abandon_after / 4)
            self._pinged = now if ping else self._pinged
            barred = self._barred()
            for name, pool in self.by_oracle.items():
                pool.keep_in_touch(ping, barred)
                pool.shrink(self.context.host.gate.workers(name))
                self.hosts[name] = self._hosts_of(pool)
            if growing:
                self._survey(wanted, now)
        # Every pool's first worker goes before any pool's second, so none takes all the room.
        workers = self.context.host.gate.workers
        firsts_placed = all(pool.placed or not workers(n) for n, pool in self.by_oracle.items())
        settled = firsts_placed or now - self._began > CROWDED_SECONDS
        sizes = {
            pool: min(workers(pool.oracle), math.inf if settled or not pool.demand else 1)
            for pool in sorted(self.by_oracle.values(), key=lambda pool: pool.placed)
            # While a pool waits for room, the others ask for no more of it.
            if growing and not (pool.demand.keys() & self._contested(wanted, pool.oracle))
        }
        # The pools grow in turns, because Ray starts workers in the order asked for.
        while short := [pool for pool, size in sizes.items() if pool.size < size]:
            for pool in short:
                pool.grow()

    def close(self, leave_busy: bool) -> None:
        """Close every oracle in order. Results that arrive meanwhile are still delivered."""
        for pool in self.by_oracle.values():
            for member in list(pool.members):
                (pool.let_go if leave_busy and member.job else pool.retire)(member)
        deadline = time.monotonic() + CLOSE_SECONDS + 15
        while time.monotonic() < deadline and (
            self.recovery.inquiries or any(pool.members for pool in self.by_oracle.values())
        ):
            with suppress(Empty):
                self.context.host.events.get(timeout=0.2)()
        for pool in self.by_oracle.values():
            for member in pool.members:
                ray.kill(member.handle)
        for thread in self._dismissals:
            thread.join()

    def _barred(self) -> frozenset[str]:
        """Return the nodes that Ray would still use, though they are away or cannot write."""
        nodes = self.context.hosts.nodes.values()
        faulty = (m.node for pool in self.by_oracle.values() for m in pool.out if m.fault)
        away = (node.id for node in nodes if node.is_alive and node.is_away)
        return frozenset() if self.context.embedded else frozenset([*faulty, *away])

    def _hosts_of(self, pool: Pool) -> dict[str, dict[str, Any]]:
        """Return the status of each of the pool's hosts.

        A host stays listed once it has been used.
        """
        placed = Counter(m.host for m in pool.members if m.phase in (Phase.STARTING, Phase.READY))
        faults = {member.host: member.fault for member in pool.out if member.fault}
        unknown = Counter(own.host for own in self.recovery.of(pool.oracle) if not own.is_running)
        return {
            host: {
                "workers": placed[host],
                "unknown": unknown[host],
                "unreachable_since": self.context.hosts.unreachable_since(host),
                "fault": faults.get(host, ""),
            }
            for host in sorted(
                {*self.hosts.get(pool.oracle, ()), *placed, *faults, *unknown} - {""}
            )
        }

    def _contested(self, wanted: Collection[str], asker: str) -> set[str]:
        """Return the resources that another pool with work has awaited longer than the asker."""
        asker_since = (
            self._empty_since.get(asker, float("inf")) if asker in wanted else float("inf")
        )
        return {
            resource
            for name, since in self._empty_since.items()
            if name in wanted and name in self._crowded_out and since < asker_since
            for resource in self.by_oracle[name].demand
        }

    def _survey(self, wanted: Collection[str], now: float) -> None:
        empty = [
            name
            for name, pool in self.by_oracle.items()
            if not pool.placed and self.context.host.gate.workers(name)
        ]
        self._empty_since = {name: self._empty_since.get(name, now) for name in empty}
        barred, nodes = self._barred(), self.context.hosts.nodes.values()
        usable = [node.resources for node in nodes if node.is_alive and node.id not in barred]
        supply = Supply.now(usable, self.context.embedded) if empty else Supply([], growing=False)
        if supply.growing:
            # The wait counts from when the autoscaler stops trying.
            self._empty_since = dict.fromkeys(empty, now)
        self._crowded_out.clear()
        notes = {
            name: self._unblock(self.by_oracle[name], supply, now, name in wanted) for name in empty
        }
        for name, note in notes.items() - self.notes.items():
            if note:
                log.warning("a pool is waiting", oracle=name, note=note)
        self.notes = notes

    def _unblock(self, pool: Pool, supply: Supply, now: float, has_work: bool) -> str:
        """Help a pool that has no worker, and say what it is waiting for."""
        waited = now - self._empty_since[pool.oracle]
        if supply.growing:
            return f"waiting for the autoscaler to add a node with {describe(pool.demand)}"
        if not supply.has(pool.demand):
            return self._await_node(pool, supply, waited)
        if faults := [member.fault for member in pool.out if member.fault]:
            return f"waiting for a worker that {faults[0]}"
        if self.recovery.of(pool.oracle):
            return ""
        available = ray.available_resources()
        short = {name for name, amount in pool.demand.items() if available.get(name, 0) < amount}
        if waited < CROWDED_SECONDS or not short or not has_work:
            return ""
        # The pool's own worker may hold the resource, and only be slow to start.
        if now - self._helped.get(pool.oracle, 0) >= CROWDED_SECONDS:
            self._helped[pool.oracle] = now
            if "CPU" in short and pool.settings.resources.cpus is None:
                pool.do_without_cpu()
                short.discard("CPU")
            self._make_room(short)
        self._crowded_out.add(pool.oracle)
        return f"waiting for other workers to free {describe(pool.demand)}"

    def _await_node(self, pool: Pool, supply: Supply, waited: float) -> str:
        context, needs = self.context, supply.lacking(pool.demand)
        runtime = context.campaign.runtime
        is_stated, patience = "wait_for_nodes" in runtime.model_fields_set, runtime.wait_for_nodes
        if not is_stated and launcher.has_started_the_cluster():
            patience = launcher.SETUP_SECONDS
        if pool.has_had_a_worker and not (context.embedded or (is_stated and waited > patience)):
            used = self.hosts.get(pool.oracle, {})
            lost = [host for host, own in used.items() if own["unreachable_since"] or own["fault"]]
            return (
                f"waiting for the host {' or '.join(lost)}"
                if lost
                else f"waiting for a host with {needs}"
            )
        if context.embedded:
            context.host.fail(
                f"oracle {pool.oracle} needs {needs}, which this machine lacks. Declare a custom "
                "resource under runtime.local_resources, or run on a cluster that has it"
            )
        elif waited > patience:
            context.host.fail(
                f"oracle {pool.oracle} needs {needs}, which no node has and no autoscaler adds. "
                "Start such a node, or raise runtime.wait_for_nodes, and run the same command again"
                + launcher.version_mismatch()
            )
        note = f"no node has {needs}; waiting {patience:g} s for one to join"
        return note + launcher.version_mismatch()

    def _make_room(self, resources: set[str]) -> None:
        """Retire a rival pool's idle worker, so that pools take turns with a rig or licence."""
        rivals = [p for p in self.by_oracle.values() if p.placed and resources & p.demand.keys()]
        for rival in rivals:
            for member in [m for m in rival.members if m.phase is Phase.UNPLACED]:
                rival.retire(member)
        for rival in sorted(rivals, key=lambda pool: -pool.placed):
            if idle := next(rival.idle(), None):
                rival.retire(idle)
                return


def _dismiss(handles: list[Any]) -> None:
    """Close the workers that answer, then kill all.

    A worker that was never placed cannot answer.
    """
    pings = {handle.call.remote("ping"): handle for handle in handles}
    answered = ray.wait(list(pings), num_returns=len(pings), timeout=3)[0] if pings else []
    if closing := [pings[ping].call.remote("close") for ping in answered]:
        ray.wait(closing, num_returns=len(closing), timeout=CLOSE_SECONDS + 15)
    for handle in handles:
        ray.kill(handle)
