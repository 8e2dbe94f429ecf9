"""Curves: those that an oracle gives, and those that are known beforehand."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator
from pydantic.json_schema import SkipJsonSchema

from oracles.curves import checked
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
    continuous: bool = False
    """A known curve holds between its points too, as a mask does."""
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
        if self.continuous and not self.is_known:
            raise KeyProblem(("continuous",), "is for a known curve")
        if self.x is not None and self.y is not None:
            try:
                checked(self.x, self.y)
            except ValueError as error:
                raise KeyProblem(("x",), str(error)) from None
        return self
