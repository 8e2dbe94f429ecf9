"""What a pool's workers ask of Ray, and whether the cluster has it or can gain it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import ray
from ray._private.state import state

from orchestrator.campaign.oracle import Resources

Amounts = Mapping[str, float]


def demand(resources: Resources, embedded: bool) -> dict[str, float]:
    """On one machine CPUs are not counted out, so any number of workers fits."""
    cpus = 0 if embedded else 1 if resources.cpus is None else resources.cpus
    amounts = {"CPU": cpus, "GPU": resources.gpus, "memory": resources.memory or 0}
    return {name: float(amount) for name, amount in (amounts | resources.custom).items() if amount}


def actor_options(amounts: Amounts) -> dict[str, Any]:
    custom = dict(amounts)
    return {
        "num_cpus": custom.pop("CPU", 0),
        "num_gpus": custom.pop("GPU", 0),
        "memory": custom.pop("memory", None),
        "resources": custom,
    }


@dataclass(frozen=True)
class Supply:
    nodes: list[Amounts]
    launchable: list[Amounts]  # the node types that an autoscaler may add

    @classmethod
    def now(cls) -> "Supply":
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        config = state.get_cluster_config()
        # Without an autoscaler, Ray lists each node that it has seen as a type of its own.
        launchable: list[Amounts] = [
            dict(group.resources)
            for group in (config.node_group_configs if config else [])
            if group.max_count and not group.name.startswith("node_")
        ]
        return cls(nodes, launchable)

    def has(self, amounts: Amounts) -> bool:
        return any(_holds(node, amounts) for node in self.nodes)

    def can_gain(self, amounts: Amounts) -> bool:
        # A node type need not state its memory.
        return any(_holds({"memory": float("inf"), **kind}, amounts) for kind in self.launchable)

    def lacking(self, amounts: Amounts) -> str:
        absent = {name: amount for name, amount in amounts.items() if not self.has({name: amount})}
        return describe(absent or amounts)


def describe(amounts: Amounts) -> str:
    names = {"CPU": "cpus", "GPU": "gpus (GPU)"}
    return ", ".join(f"{amount:g} {names.get(name, name)}" for name, amount in amounts.items())


def _holds(node: Amounts, amounts: Amounts) -> bool:
    return all(node.get(name, 0) >= amount for name, amount in amounts.items())
