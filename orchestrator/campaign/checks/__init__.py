"""Faults of a campaign that show only when its sections are taken together."""
