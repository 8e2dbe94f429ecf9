"""Helpers that word counts and lists for use in a sentence."""

from collections.abc import Iterable

import numpy as np

MAX_RANGES = 12


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def job_numbers(jobs: Iterable[int]) -> str:
    """Return job numbers as a phrase, such as "jobs 1-4, 7"."""
    numbers = sorted(set(jobs))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    ranges = [f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs]
    if len(ranges) > MAX_RANGES:
        return f"{len(numbers)} jobs from {numbers[0]} to {numbers[-1]}"
    return f"job{'s' * (len(numbers) > 1)} {', '.join(ranges)}"
