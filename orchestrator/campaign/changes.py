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
    meaning |= {
        f"formulas.{name}": "".join(text.split()) for name, text in campaign.formulas.items()
    }
    for name, cases in campaign.cases.items():
        meaning |= {f"cases.{name}.{case}": parameters for case, parameters in cases.items()}
    for section in ("variables", "objectives", "constraints"):
        for name, item in getattr(campaign, section).items():
            settings = item.model_dump(
                exclude_defaults=True, exclude={"reference", "noise", "unit"}
            )
            meaning[f"{section}.{name}"] = settings
    for name, oracle in campaign.oracles.items():
        meaning[f"oracles.{name}.outputs"] = sorted(oracle.outputs)
        for key in ("cases", "stands_in_for", "constants"):
            meaning[f"oracles.{name}.{key}"] = getattr(oracle, key)
        if oracle.python == "oracles.problems:ProblemOracle":
            meaning["benchmark"] = oracle.options.get("problem")
    return meaning
