"""Curves: those that an oracle gives, and those that are known beforehand."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator
from pydantic.json_schema import SkipJsonSchema

from oracles.curves import MAX_POINTS, checked
from orchestrator.campaign.schema.fields import KeyProblem, Name, Section

Column = Annotated[StrictInt, Field(ge=1)] | str


class CurveSettings(Section):
    against: Column | None = None
    """The abscissa's name, which is also its column's heading; or that column's number."""
    unit: Name | None = None
    file: str | None = None
    """A table that holds a known curve. A column `case` gives one for each case."""
    column: Column | None = None
    """The values' column in that table; the curve's name when absent."""
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    x: list[float] | None = None
    """With y, a known curve in place."""
    y: list[float] | None = None
    points: Annotated[int, Field(ge=2, le=MAX_POINTS)] | None = None
    """Divides the straight pieces of a known curve evenly, until it has at least so many points."""
    by_case: SkipJsonSchema[dict[str, tuple[list[float], list[float]]]] = {}  # from the table

    @property
    def is_known(self) -> bool:
        return bool(self.file or self.x)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("x and y go together")
        if self.file and not (self.x or self.by_case):
            raise KeyProblem(("file",), "is read only by load_campaign")
        for key in ("column", "sheet", "decimal") if not self.file else ():
            if getattr(self, key):
                raise KeyProblem((key,), "goes with file; an output's reader belongs to its oracle")
        if self.points and not self.is_known:
            raise KeyProblem(("points",), "is for a known curve")
        if self.x is not None and self.y is not None:
            try:
                checked(self.x, self.y)
            except ValueError as error:
                raise KeyProblem(("x",), str(error)) from None
        return self
