"""The campaign's budget, start, strategy and runtime."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from orchestrator.campaign.schema.fields import (
    PYTHON_TARGET,
    Count,
    Duration,
    KeyProblem,
    Positive,
    Section,
    Texts,
    one_of,
)

_PAPER = {"tau": 1e-4, "model": "icm", "subset": "exact", "starvation": 0, "warp": False}
_PRESETS: dict[str, dict[str, Any]] = {
    "auto": {"tau": 0.0, "model": "linked", "subset": "relevance", "starvation": 0, "warp": True},
    "paper": _PAPER,
    "coupled": _PAPER,
}
Preset = Literal["auto", "paper", "coupled"]
ModelKind = Literal["linked", "icm", "lmc", "independent", "botorch"]
Subset = Literal["relevance", "exact", "greedy"]


class Budget(Section):
    cost: Positive | None = None
    """A hard cap on the summed cost of all attempts."""
    time: Duration | None = None
    """No job starts after the driver has run this long."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.cost is None and self.time is None:
            raise ValueError("give cost, time or both")
        return self


class Initial(Section):
    designs: Count | None = None
    """Space-filling designs to run on every oracle first."""
    baseline: dict[str, Any] | None = None
    """Today's design, which is run first and in full, and which the report compares with."""
    tries: Annotated[list[dict[str, Any]], Field(alias="try", max_length=1000)] = []
    """Designs to run first and in full. What one leaves out is as in the baseline."""
    data: str | None = None
    """A CSV, TSV or xlsx file of earlier results, which cost nothing."""
    related: Annotated[Texts, Field(max_length=20)] = []
    """Runs or tables of a similar campaign, whose results teach the model and verify nothing."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file that does not show it."""
    sheet: str | None = None
    """The worksheet, when several have the right columns."""


class UserCode(Section):
    python: str
    """A function, as file.py:name or package.module:name."""

    @model_validator(mode="after")
    def _names_a_function(self) -> Self:
        if not re.fullmatch(PYTHON_TARGET, self.python):
            raise KeyProblem(("python",), "write file.py:name or package.module:name")
        return self


class Strategy(Section):
    """A preset, and single overrides of it."""

    preset: Annotated[Preset, one_of(*_PRESETS)] = "auto"
    tau: Annotated[float, Field(ge=0)] = 0
    """Below this total correlation, in nats, every oracle runs."""
    batch: Annotated[int, Field(ge=1, le=1000)] = 4
    """New designs in one decision; `auto` takes more if that many workers are idle."""
    model: ModelKind | UserCode = "linked"
    """A structure of the native GP, BoTorch's MultiTaskGP, or a BoTorch model of your own."""
    acquisition: UserCode | None = None
    """A function of your own that scores new designs, under `auto`."""
    verify: Annotated[float, Field(ge=0, lt=1)] = 0
    """Under the paper's presets, this last share of the cost verifies the estimated front."""
    subset: Annotated[Subset, one_of("relevance", "exact", "greedy")] = "relevance"
    starvation: Count = 0
    """Force an oracle that has not run for this many designs; 0 is off."""
    warp: bool = False
    """Let the data choose a transform for heavy-tailed outputs."""
    rounds: bool = False
    """Choose each oracle's `workers` jobs together, and the next only when all are answered."""
    front_size: Annotated[Count, Field(ge=1)] | None = None
    """With cases or stand-ins: this many verified designs are enough."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        data = {"preset": data} if isinstance(data, str) else data
        if not isinstance(data, dict):
            return data
        given = {key: value for key, value in data.items() if value is not None}
        model = given.get("model", "")
        if isinstance(model, dict | UserCode) or str(model).strip().lower() == "botorch":
            given = {"warp": False} | given  # the native kernel would be what chooses the warp
        return _PRESETS.get(str(given.get("preset", "auto")).strip().lower(), {}) | given

    @property
    def botorch_model(self) -> str | None:
        """The name of what builds it, unless the model is the native GP."""
        if isinstance(self.model, UserCode):
            return self.model.python
        return self.model if self.model == "botorch" else None

    @field_validator("model", mode="before")
    @classmethod
    def _one_kind_of_model(cls, given: Any) -> Any:
        """Chosen here, so that an error speaks of the one form that was meant."""
        if isinstance(given, dict | UserCode):
            return UserCode.model_validate(given)
        if ":" in str(given):
            raise ValueError(f"write {{python: {given}}} for a model of your own")
        return one_of(*get_args(ModelKind)).func(given)  # type: ignore[call-arg]

    @model_validator(mode="after")
    def _keys_fit_preset(self) -> Self:
        if self.subset == "relevance" and self.preset != "auto":
            raise ValueError("subset: relevance needs preset: auto")
        if self.acquisition and self.preset != "auto":
            raise KeyProblem(("acquisition",), "needs preset: auto; the paper's rule has none")
        if self.verify and self.preset == "auto":
            raise KeyProblem(("verify",), "is for preset: paper; auto verifies as it goes")
        return self


class Runtime(Section):
    threads: Annotated[int, Field(ge=1, le=1024)] = 1
    """Threads for the model."""
    local_resources: dict[str, Positive] = {}
    """Custom resources of this machine, when Ray is embedded."""
    wait_for_nodes: Duration = 60
    """How long a pool that no node can hold waits for one to join."""
    repeat_after: Duration = 600
    """How long a host must be out of reach before its jobs may be repeated on another."""
    stalled_after: Duration = 300
    """How long an oracle may be down, or without a host, before the run counts as stalled."""
    abandon_after: Duration = 600
    """How long an idle worker outlives its driver on a cluster."""
