"""A stored run under a campaign that has changed. Nothing that was paid for is ever deleted."""
