"""The books of a campaign: what is queued, paid for and known. They know no model."""
