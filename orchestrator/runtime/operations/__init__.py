"""What keeps an unattended run safe: shared units, outages, pauses and notices."""
