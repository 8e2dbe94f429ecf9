"""Curves: those that an oracle gives, and those that are known beforehand."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator
from pydantic.json_schema import SkipJsonSchema

from oracles.curves import checked
from orchestrator.campaign.schema.fields import KeyProblem, Name, Section

Column = Annotated[StrictInt, Field(ge=1)] | str


class CurveSettings(Section):
    against: Column | None = None
    """The curve's abscissa has this name, which is also the heading of its column in a table. A
    number selects that column by position, counted from 1."""
    unit: Name | None = None
    """The report labels the curve's values with this unit. Nothing is converted."""
    file: str | None = None
    """A known curve is read from this CSV, TSV or xlsx file. If the table has a column named
    `case`, it gives one curve for each case."""
    column: Column | None = None
    """This column of `file` holds the curve's values. Give its heading, or its number counted from
    1. The default is the curve's name."""
    sheet: str | None = None
    """The curve is read from this worksheet of `file`. It is needed only if several sheets fit."""
    decimal: Literal[".", ","] | None = None
    """Numbers in `file` use this decimal mark. It is needed only if the file is ambiguous."""
    x: list[float] | None = None
    """These are the abscissae of a known curve that is written in place, with `y`, instead of being
    read from `file`."""
    y: list[float] | None = None
    """These are the values of a known curve, one for each abscissa in `x`."""
    continuous: bool = False
    """If true, a known curve also holds between its points, as a mask does. Otherwise other curves
    are compared with it only at its own points, which suits test data."""
    # The loader fills in each case's points from the table.
    by_case: SkipJsonSchema[dict[str, tuple[list[float], list[float]]]] = {}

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
