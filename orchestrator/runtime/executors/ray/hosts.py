"""Tracks which nodes of a cluster answer.

Ray is set to outlive long cuts, and so is slow to notice a dead node. A thread of ours therefore
opens a connection to each node's raylet every few seconds.
"""

import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray

from orchestrator.runtime.executors.ray.placement import Amounts

KNOCK_SECONDS = 1.0
ANSWER_SECONDS = 3.0
AWAY_SECONDS = 10.0  # After so long a silence, a node's attempts are unknown.


@dataclass(frozen=True)
class Node:
    id: str
    host: str
    resources: Amounts
    silent_since: float | None
    is_alive: bool  # Ray has not given the node up.

    @property
    def is_away(self) -> bool:
        return not self.is_alive or time.time() - (self.silent_since or time.time()) > AWAY_SECONDS


class Hosts:
    def __init__(self, embedded: bool, on_head_lost: Callable[[], None]) -> None:
        self.nodes: dict[str, Node] = {}  # The thread replaces this mapping as a whole.
        self._embedded, self._on_head_lost = embedded, on_head_lost
        self._closed = threading.Event()
        self._look()
        if not embedded:
            address = str(ray.get_runtime_context().gcs_address).rpartition(":")
            self._head = address[0].strip("[]"), int(address[2])
            for work in (self._follow, self._guard):
                threading.Thread(target=work, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def answers(self, node: str) -> bool:
        """Return whether a node answers. A node that has only just joined is taken to answer."""
        return node not in self.nodes or self.nodes[node].silent_since is None

    def node_on(self, host: str) -> str | None:
        """Return a node of this host that answers. A host whose Ray was restarted has several."""
        answering = (n for n in self.nodes.values() if n.host == host and n.silent_since is None)
        return next((node.id for node in answering), None)

    def unreachable_since(self, host: str) -> float | None:
        own = [node for node in self.nodes.values() if node.host == host]
        return (
            max(node.silent_since or 0 for node in own)
            if own and all(n.is_away for n in own)
            else None
        )

    def _follow(self) -> None:
        while not self._closed.wait(KNOCK_SECONDS):
            with suppress(Exception):  # Ray may be shutting down.
                self._look()

    def _guard(self) -> None:
        """Call `on_head_lost` when the head refuses connections.

        Otherwise a driver whose head has died would hold its run's lock for minutes, and do
        nothing.
        """
        refusals = 0
        while refusals < 2 and not self._closed.wait(0.4):
            refusals = refusals + 1 if isinstance(_knock(self._head), ConnectionRefusedError) else 0
        if not self._closed.is_set():
            self._on_head_lost()

    def _look(self) -> None:
        listed, now = ray.nodes(), time.time()

        def seen(entry: dict[str, Any]) -> Node:
            address = entry["NodeManagerAddress"], entry["NodeManagerPort"]
            answers = entry["Alive"] and (self._embedded or not _knock(address))
            before = self.nodes.get(entry["NodeID"])
            since = None if answers else (before and before.silent_since) or now
            host, resources = entry["NodeManagerHostname"], entry["Resources"]
            return Node(entry["NodeID"], host, resources, since, entry["Alive"])

        with ThreadPoolExecutor(32) as threads:
            self.nodes = {node.id: node for node in threads.map(seen, listed)}


def _knock(address: tuple[str, int]) -> OSError | None:
    try:
        socket.create_connection(address, ANSWER_SECONDS).close()
    except OSError as error:
        return error
    return None
