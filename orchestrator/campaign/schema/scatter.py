"""The scatter of built parts around their nominal design."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from oracles.numerals import parse_number
from orchestrator.campaign.schema.fields import Section


def _number_and_unit(value: Any) -> tuple[float, bool]:
    """Return the number in `value`, and whether it is a percentage."""
    text = str(value).strip()
    try:
        return parse_number(text.removesuffix("%").strip()), text.endswith("%")
    except ValueError:
        raise ValueError(f"{value!r:.80} is not a number, or a percentage such as 3%") from None


def _size(value: Any) -> float | str:
    number, is_percent = _number_and_unit(value)
    if number <= 0:
        raise ValueError("must be above 0; leave out what does not scatter")
    return f"{number!r}%" if is_percent else number


def _share(value: Any) -> float:
    number, is_percent = _number_and_unit(value)
    share = round(number / 100, 12) if is_percent else number
    if not 0.5 <= share <= 1 - 1e-9:
        raise ValueError("must be from 0.5 to just under 1, such as 0.99 or 99%")
    return share


Size = Annotated[float | str, BeforeValidator(_size)]
Share = Annotated[float, BeforeValidator(_share, json_schema_input_type=float | str)]


class Spread(Section):
    std: Size | None = None
    """The scatter is normal with this standard deviation. Give a number in the input's own unit, or
    a percentage of its value, such as `3%`."""
    within: Size | None = None
    """The scatter is uniform, up to this far either way. Give a number in the input's own unit, or
    a percentage of its value, such as `3%`."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"std": data} if isinstance(data, int | float | str) else data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.std is None) == (self.within is None):
            raise ValueError("give either std or within")
        return self

    @property
    def is_relative(self) -> bool:
        return isinstance(self.std or self.within, str)

    def deviation(self, nominal: Any) -> Any:
        """Return the standard deviation around `nominal`, which is a number or an array."""
        size = self.std or self.within or 0
        width = abs(nominal) * float(size[:-1]) / 100 if isinstance(size, str) else size
        return width / math.sqrt(3) if self.within else width
