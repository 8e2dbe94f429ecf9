"""The strategy takes a `Snapshot` of the campaign, and returns a `Proposal` of what to run."""
