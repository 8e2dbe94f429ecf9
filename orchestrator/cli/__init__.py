"""The `orchestrator` command. Each command imports what it needs, so that it starts fast."""
