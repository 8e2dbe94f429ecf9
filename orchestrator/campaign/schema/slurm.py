"""The options of sbatch that an oracle may set."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from orchestrator.campaign.schema.fields import KeyProblem, parse_duration

# These options are reserved. If an oracle set them, its job could not be found again, or would not
# be a single run.
_OURS = (
    "array chdir clusters error input job-name output parsable quiet requeue test-only wait wrap"
)
_SLURM_TIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}|(?i:unlimited|infinite)")


def _checked(given: Any) -> Any:
    if not isinstance(given, dict):
        return {} if given is True else given
    options: dict[str, str | bool] = {}
    for key, value in given.items():
        name = key.removeprefix("--").replace("_", "-")
        if not re.fullmatch(r"[a-z][a-z0-9-]+", name):
            raise KeyProblem((key,), "write one of sbatch's long options, such as cpus-per-task")
        if taken := [
            option for option in _OURS.split() if option.startswith(name)
        ]:  # sbatch accepts a prefix of an option's name.
            raise KeyProblem((key,), f"--{taken[0]} is not the oracle's to set; remove it")
        if not isinstance(value, str | int | float) or not str(value).isprintable():
            raise KeyProblem((key,), "give one line of text, a number, or true for a bare flag")
        options[name] = value if isinstance(value, bool) else str(value)
        if name in ("time", "time-min") and not _SLURM_TIME.fullmatch(str(value)):
            unit = "m" if re.fullmatch(r"[\d.]+", str(value)) else ""
            try:
                options[name] = str(math.ceil(parse_duration(f"{value}{unit}") / 60))
            except ValueError:
                remedy = "write 30m, 6h, or Slurm's 1-12:00:00"
                raise KeyProblem((key,), f"{value!r} is not a time; {remedy}") from None
    return options


SlurmOptions = Annotated[
    dict[str, str | bool],
    BeforeValidator(_checked, json_schema_input_type=dict[str, str | float | bool] | bool),
]
