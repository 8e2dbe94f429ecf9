"""What runs on a worker: the wrappers around simulators. Nothing here imports Ray."""
