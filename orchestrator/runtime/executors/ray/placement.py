"""What a pool's workers ask of Ray, and what the cluster has."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import ray
from ray.autoscaler.v2.sdk import get_cluster_status

from orchestrator.campaign.schema.resources import Resources

Amounts = Mapping[str, float]


def demand(resources: Resources, embedded: bool) -> dict[str, float]:
    """Return a worker's resources. Embedded Ray counts no CPUs, so any number of workers fits."""
    cpus = 0 if embedded else 1 if resources.cpus is None else resources.cpus
    amounts = {"CPU": cpus, "GPU": resources.gpus, "memory": resources.memory or 0}
    return {name: float(amount) for name, amount in (amounts | resources.custom).items() if amount}


def actor_options(amounts: Amounts, barred: Collection[str] = ()) -> dict[str, Any]:
    custom = dict(amounts)
    elsewhere = {"label_selector": {"ray.io/node-id": f"!in({','.join(barred)})"}} if barred else {}
    return elsewhere | {
        "num_cpus": custom.pop("CPU", 0),
        "num_gpus": custom.pop("GPU", 0),
        "memory": custom.pop("memory", None),
        "resources": custom,
    }


@dataclass(frozen=True)
class Supply:
    nodes: list[Amounts]
    growing: bool  # An autoscaler is launching nodes.

    @classmethod
    def now(cls, nodes: list[Amounts], embedded: bool) -> "Supply":
        if embedded:
            return cls(nodes, growing=False)
        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        kinds = [launch.ray_node_type_name for launch in status.pending_launches]
        kinds += [node.ray_node_type_name for node in status.pending_nodes]
        # Without an autoscaler, Ray makes each node a type of its own, which it cannot launch.
        return cls(nodes, any(not kind.startswith("node_") for kind in kinds))

    def has(self, amounts: Amounts) -> bool:
        return any(all(node.get(k, 0) >= v for k, v in amounts.items()) for node in self.nodes)

    def lacking(self, amounts: Amounts) -> str:
        absent = {name: amount for name, amount in amounts.items() if not self.has({name: amount})}
        return describe(absent or amounts)


def describe(amounts: Amounts) -> str:
    names = {"CPU": "cpus", "GPU": "gpus (GPU)"}
    return ", ".join(f"{amount:g} {names.get(name, name)}" for name, amount in amounts.items())
