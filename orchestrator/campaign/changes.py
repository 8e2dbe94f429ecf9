"""What may not change when a run is resumed."""

from typing import Any

from orchestrator.campaign.definition import Campaign


def breaking_changes(stored: Campaign, current: Campaign) -> list[str]:
    """Differences that would give the stored results another meaning."""
    before, after = _meaning(stored), _meaning(current)
    changes = [f"{key} was removed" for key in before if key not in after]
    changes += [f"{key} was added" for key in after if key not in before]
    return changes + [
        f"{key} was {before[key]} and is now {value}"
        for key, value in after.items()
        if key in before and before[key] != value
    ]


def _meaning(campaign: Campaign) -> dict[str, Any]:
    meaning = {f"constants.{name}": value for name, value in campaign.constants.items()}
    for section in ("variables", "objectives", "constraints"):
        for name, item in getattr(campaign, section).items():
            settings = item.model_dump(exclude_defaults=True, exclude={"reference", "noise"})
            meaning[f"{section}.{name}"] = settings
    for name, oracle in campaign.oracles.items():
        meaning[f"oracles.{name}.outputs"] = sorted(oracle.outputs)
        if oracle.python == "oracles.problems:ProblemOracle":
            meaning["benchmark"] = oracle.options.get("problem")
    return meaning
