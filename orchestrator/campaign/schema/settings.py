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
    """The summed cost of all attempts, including failed attempts, never exceeds this cap."""
    time: Duration | None = None
    """No job starts after the campaign has run this long, summed over resumes. Running jobs still
    finish. Give seconds, or text such as `30m`, `8h` or `2d`."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.cost is None and self.time is None:
            raise ValueError("give cost, time or both")
        return self


class Initial(Section):
    designs: Count | None = None
    """This many space-filling designs are run on every oracle first. The default is about one more
    than the number of variables under `auto`, and ten per variable under `paper`."""
    baseline: dict[str, Any] | None = None
    """The baseline is your current design, as a value for each variable. It is run first and in
    full, and the report compares other designs with it."""
    tries: Annotated[list[dict[str, Any]], Field(alias="try", max_length=1000)] = []
    """These designs are run first and in full. An omitted variable takes the baseline's value."""
    data: str | None = None
    """Earlier results are imported at no cost from this CSV, TSV or xlsx file. It needs a column
    for every variable, and may have one for any output."""
    related: Annotated[Texts, Field(max_length=20)] = []
    """These run directories or tables come from a similar campaign. Their results teach the model,
    but verify no design."""
    decimal: Literal[".", ","] | None = None
    """Numbers in `data` use this decimal mark. It is needed only if the file is ambiguous."""
    sheet: str | None = None
    """This worksheet of `data` is read. It is needed only if several have the right columns."""


class UserCode(Section):
    python: str
    """Your function is named as `file.py:name` or `package.module:name`."""

    @model_validator(mode="after")
    def _names_a_function(self) -> Self:
        if not re.fullmatch(PYTHON_TARGET, self.python):
            raise KeyProblem(("python",), "write file.py:name or package.module:name")
        return self


class Strategy(Section):
    """A preset, and single overrides of it."""

    preset: Annotated[Preset, one_of(*_PRESETS)] = "auto"
    """The preset chooses the method and the defaults of the other keys. `auto` is the default,
    `paper` is the published method, and `coupled` is `paper` with every oracle run at every
    design."""
    tau: Annotated[float, Field(ge=0)] = 0
    """Every oracle runs at a design if the outputs' total correlation is below this many nats."""
    batch: Annotated[int, Field(ge=1, le=1000)] = 4
    """Each decision proposes this many new designs. `auto` proposes more if more workers are
    idle."""
    model: ModelKind | UserCode = "linked"
    """The model is the native Gaussian process with a `linked`, `icm`, `lmc` or `independent`
    structure, BoTorch's MultiTaskGP (`botorch`), or your own BoTorch model (`{python:
    file.py:name}`)."""
    acquisition: UserCode | None = None
    """This function of your own scores new designs. It needs `preset: auto`."""
    verify: Annotated[float, Field(ge=0, lt=1)] = 0
    """Under `paper` and `coupled`, this last share of the cost budget is spent on verifying the
    estimated front."""
    subset: Annotated[Subset, one_of("relevance", "exact", "greedy")] = "relevance"
    """This rule chooses which oracles run at a design. `relevance` needs `preset: auto`, and is its
    default. The other presets default to `exact`, which becomes `greedy` past 14 oracles."""
    starvation: Count = 0
    """An oracle is forced to run once it has been skipped for this many designs. 0 turns this
    off."""
    warp: bool = False
    """If true, a transform for heavy-tailed outputs is chosen from the data."""
    rounds: bool = False
    """If true, jobs are chosen in rounds, with up to one job for each worker. The next round is
    chosen only when all of them have ended."""
    front_size: Annotated[Count, Field(ge=1)] | None = None
    """In a campaign with cases or stand-ins, this many verified designs on the front are enough."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        data = {"preset": data} if isinstance(data, str) else data
        if not isinstance(data, dict):
            return data
        given = {key: value for key, value in data.items() if value is not None}
        model = given.get("model", "")
        if isinstance(model, dict | UserCode) or str(model).strip().lower() == "botorch":
            given = {"warp": False} | given  # Only the native kernel can choose a warp.
        return _PRESETS.get(str(given.get("preset", "auto")).strip().lower(), {}) | given

    @property
    def botorch_model(self) -> str | None:
        """This name says what builds the BoTorch model. It is None for the native GP."""
        if isinstance(self.model, UserCode):
            return self.model.python
        return self.model if self.model == "botorch" else None

    @field_validator("model", mode="before")
    @classmethod
    def _one_kind_of_model(cls, given: Any) -> Any:
        """Choose the form of `model` here, so that an error names only the form that was meant."""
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
    """The model uses this many threads. One thread leaves the other cores to the simulators."""
    local_resources: dict[str, Positive] = {}
    """This machine has these custom resources, such as `{fan_rig: 1}`. A cluster ignores the
    key."""
    wait_for_nodes: Duration = 60
    """An oracle whose workers fit on no node waits this long for a suitable node to join."""
    repeat_after: Duration = 600
    """A host must be out of reach for this long before its jobs may be repeated on another host."""
    stalled_after: Duration = 300
    """The run counts as stalled once an oracle has been down, or without a host, for this long."""
    abandon_after: Duration = 600
    """On a cluster, an idle worker exits this long after its driver has gone."""
