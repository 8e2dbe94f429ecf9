"""What each worker of an oracle reserves on its host."""

from typing import Any, Self

from pydantic import (
    ByteSize,
    ConfigDict,
    model_validator,
)

from orchestrator.campaign.schema.fields import (
    KeyProblem,
    NonNegative,
    Positive,
    Section,
)


class Resources(Section):
    """The resources that each worker reserves. Any other key is a Ray custom resource."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Positive]

    cpus: NonNegative | None = None
    """Each worker reserves this many CPUs on a cluster, or one by default. A stated value also sets
    `OMP_NUM_THREADS`. On a laptop, workers start even if it has too few CPUs for all of them."""
    gpus: NonNegative = 0
    """Each worker reserves this many GPUs. A fraction is allowed only below 1."""
    memory: ByteSize | None = None
    """Each worker reserves this much memory, given in bytes or as text such as `4GiB`."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            meant = key.lower().removeprefix("num_").rstrip("s") + "s"
            if key != meant and meant in ("cpus", "gpus"):
                raise KeyProblem((key,), f"did you mean {meant!r}?")
        return data

    @model_validator(mode="after")
    def _whole_above_one(self) -> Self:
        for name, amount in {"gpus": self.gpus, **self.custom}.items():
            if amount > 1 and amount % 1:
                raise KeyProblem((name,), "Ray takes fractions only below 1; use a whole number")
        return self

    @property
    def custom(self) -> dict[str, float]:
        return dict(self.model_extra or {})
