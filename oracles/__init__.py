"""What runs on a worker: the wrappers around simulators. Nothing here imports Ray."""

from oracles.unavailable import Unavailable

__all__ = ["Unavailable"]
