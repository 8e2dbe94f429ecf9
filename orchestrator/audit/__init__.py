"""Keeps what a run needs in order to be checked later, and runs its designs again."""
