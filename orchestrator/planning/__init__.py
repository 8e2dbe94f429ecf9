"""The planner's records of what is queued, paid for and known. This package knows no model."""
