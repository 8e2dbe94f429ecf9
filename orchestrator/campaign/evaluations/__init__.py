"""Which stored results count for their designs, which only teach, and which are in doubt."""
