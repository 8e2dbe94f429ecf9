"""The hints that `check` gives on a campaign. None concerns a fault that makes results wrong."""

import math
from collections.abc import Iterator

import yaml

from orchestrator.campaign.definition import Campaign
from orchestrator.inputs.sources import placeholders_in


def hints(campaign: Campaign) -> Iterator[str]:
    used = campaign.dependence.variables_behind(campaign.goals).union(
        *(oracle.uses or campaign.variables for oracle in campaign.oracles.values()),
        *campaign.space.conditions.needs.values(),
        *(group.of for group in campaign.groups),
    )
    for name in (name for name in campaign.variables if name not in used):
        yield f"no oracle uses {name}, and no goal depends on it, so its value will mean nothing"
    yield from campaign._table_notes
    if campaign.strategy.front_size and all(q.is_plain for q in campaign.tasks.quantities.values()):
        yield "strategy.front_size has no effect without cases or stand-ins"
    for name, oracle in campaign.oracles.items():
        if all(task.oracle != name for task in campaign.tasks.all):
            yield f"{name} will not run, since no goal depends on its outputs"
        if oracle.stands_in_for and oracle.cost >= campaign.oracles[oracle.stands_in_for].cost:
            yield f"{name} costs no less than {oracle.stands_in_for}; give each its `cost`"
        yield from _ignored_variables(campaign, name)
        if (cpus := oracle.resources.cpus) and "OMP_NUM_THREADS" not in oracle.env:
            yield f"{name}: cpus limits its threads, with OMP_NUM_THREADS={math.ceil(cpus)}"


def _ignored_variables(campaign: Campaign, name: str) -> Iterator[str]:
    """Suggest `uses` for a command whose placeholders show that it ignores some variables."""
    oracle = campaign.oracles[name]
    if oracle.uses or not oracle.commands:
        return
    used = campaign.dependence.variables_behind(placeholders_in(campaign, name) or ())
    listed = [variable for variable in campaign.variables if variable in used]
    if 0 < len(listed) < len(campaign.variables):
        line = yaml.safe_dump(listed, default_flow_style=True, width=math.inf, allow_unicode=True)
        yield (
            f"{name} names only {len(listed)} of the {len(campaign.variables)} variables; if it "
            f"ignores the others, the search is faster with `uses: {line.strip()}`"
        )
