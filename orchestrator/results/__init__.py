"""The results derived from a run's history: its front, hypervolume and model findings."""
