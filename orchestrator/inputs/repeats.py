"""Rows of earlier data that give one output at one design several times."""

import re
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from oracles.curves import Curve
from orchestrator.campaign.definition import Campaign
from orchestrator.inputs.cells import cell_text, folded

MAX_DEVIATIONS = 6  # Repeats under a stated noise lie within so many deviations of one another.
# These columns tell runs apart, but are no condition of a measurement.
_BOOKKEEPING = re.compile(
    r"(job )?(job|design|status|state|cost|started|finished|message|flag|restarted from|attempt)"
    r"|(datetime|system attrs|earlier|extra|unnamed:) .*|duration|date|timestamp|notes?|comments?"
    r"|(run|trial|repeat|replicate|rep|sample|specimen)( (id|no|number|index))?"
    r"|id|index|number|seed"
)


class Repeat(NamedTuple):
    line: int
    value: Any
    others: dict[str, Any]  # These are the row's cells in columns that the campaign does not name.


def merged(campaign: Campaign, output: str, repeats: list[Repeat]) -> Any:
    """Return the mean of true repeats, or the last of several curves.

    Raises ValueError if the values differ along with a column that the campaign lacks, since that
    column may be a condition that the campaign holds at one value.
    """
    first, is_curve = repeats[0], isinstance(repeats[0].value, Curve)
    noise = campaign.outputs[output].noise if output in campaign.outputs else False
    slack = 0 if isinstance(noise, bool) else MAX_DEVIATIONS * noise
    for other in repeats[1:]:
        is_alike = first.value == other.value or (
            not is_curve and np.isclose(first.value, other.value, rtol=1e-6, atol=slack)
        )
        columns = [
            name
            for name, cell in first.others.items()
            if cell_text(cell) != cell_text(other.others[name])
            and not _BOOKKEEPING.fullmatch(folded(name))
        ]
        if columns and not is_alike:
            raise ValueError(
                f"lines {first.line} and {other.line} give {output} as {first.value!r} and "
                f"{other.value!r} at one design, and differ in {columns[0]}, which the campaign "
                f"does not name. Give this campaign's {columns[0]} under constants; or, if the "
                "rows are repeats of one measurement, remove that column"
            )
    return repeats[-1].value if is_curve else fmean(repeat.value for repeat in repeats)
