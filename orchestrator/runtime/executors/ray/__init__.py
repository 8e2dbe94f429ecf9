"""Runs each oracle on a pool of Ray actors."""
