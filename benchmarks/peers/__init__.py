"""Other optimisers, each behind `run(task, seed, runs) -> trace`."""
