"""Where to evaluate, and which oracles to run there."""
