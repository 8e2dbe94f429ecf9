"""The validated campaign."""

from typing import Self

from pydantic import ValidationInfo, model_validator

from orchestrator.campaign.checks.sections import problems_between_sections
from orchestrator.campaign.derived import Derived


class Campaign(Derived):
    """What to vary, what to achieve, which oracles measure it, and what may be spent."""

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        """Raise the first problem between sections, unless the loader is collecting them all."""
        if not info.context and (problems := problems_between_sections(self)):
            raise problems[0]
        return self
