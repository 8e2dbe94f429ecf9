"""Runs one attempt on each host of a cluster that could get an oracle."""

import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError

from oracles.attempt import Attempt
from oracles.delivery import Delivery
from oracles.outcome import Outcome, Status
from oracles.station import Assignment
from orchestrator.campaign.definition import Campaign
from orchestrator.inputs.specs import worker_spec
from orchestrator.runtime.executors.ray import assignment, placement, shipping, transfer
from orchestrator.runtime.executors.ray.hosts import Hosts, Node

MAX_HOSTS_OF_A_KIND = 8
PLACING_SECONDS = 120.0


def on_each_host(campaign: Campaign, name: str, attempt: Attempt) -> Iterator[tuple[str, Outcome]]:
    """Yield each host with its outcome. Hosts with the same resources are of one kind."""
    demand, kinds = placement.demand(campaign.oracles[name].resources, False), Counter[Any]()
    with closing(Hosts(False, lambda: None)) as hosts:
        nodes = [node for node in hosts.nodes.values() if hosts.answers(node.id)]
    fitting = [node for node in nodes if placement.Supply([node.resources], False).has(demand)]
    if not fitting:
        lacking = placement.Supply([node.resources for node in nodes], False).lacking(demand)
        yield "the cluster", Outcome(Status.COULD_NOT_START, message=f"no host has {lacking}")
    for node in sorted(fitting, key=lambda node: node.host):
        kind = frozenset(n for n in node.resources if not n.startswith("node:"))
        kinds[kind] += 1
        if kinds[kind] <= MAX_HOSTS_OF_A_KIND:
            own = attempt.directory.with_name(f"{attempt.directory.name}-{node.host}")
            yield node.host, _on(node, campaign, name, replace(attempt, directory=own))


def _on(node: Node, campaign: Campaign, name: str, attempt: Attempt) -> Outcome:
    spec, oracle = worker_spec(campaign, name), campaign.oracles[name]
    identity, inheritance = f"probe-{secrets.token_hex(4)}", assignment.inheritance_of(oracle, None)
    given = Assignment(
        spec, "all", oracle.collect, identity, Path("/nowhere/lock"), "?", inheritance, True
    )
    options = placement.actor_options(placement.demand(oracle.resources, False))
    worker = shipping.WorkerActor.options(
        **options,
        label_selector={"ray.io/node-id": node.id},
        runtime_env=assignment.runtime_env_for(campaign, name),
    ).remote()

    def ask(method: str, *arguments: Any) -> Any:
        return ray.get(worker.call.remote(method, *arguments))

    try:
        started = worker.start.remote(shipping.code(), identity, None)
        if not ray.wait([started], timeout=None if oracle.runtime_env else PLACING_SECONDS)[0]:
            return Outcome(Status.COULD_NOT_START, message="other work holds its resources")
        bundle = assignment.pack_inputs(campaign, name, spec)
        if fault := ray.get(started).get("fault") or ask("prepare", given, bundle):
            return Outcome(Status.COULD_NOT_START, message=fault)
        transfer.push(attempt.incoming, ask)
        delivery: Delivery = ask("run", identity, attempt)
        transfer.pull(delivery, attempt, partial(ask, "read_piece", identity))
        ask("discard", identity)
        ask("close")
        return delivery.outcome
    except RayError as error:
        return Outcome(Status.COULD_NOT_START, message=str(error).strip()[-1500:])
    finally:
        ray.kill(worker)
