"""Groups and conditional variables."""

from decimal import Decimal

import numpy as np
import pytest

from orchestrator import InputError, Planner, load_campaign
from tests.support import drive, small

MIXTURE = {"a": [0, 100], "b": [0, 100], "c": {"min": 0, "max": 20, "step": 0.5}}
CURED = {
    "process": {"choices": ["oven", "uv"]},
    "dose": {"min": 1, "max": 9, "when": "process == 'uv'"},
}


def drawn_space(seed):
    """With a design that meets it all."""
    rng, count = np.random.default_rng(seed), 3 + seed % 4
    steps = rng.choice([0, 0, 0.1, 0.5, 1, 2.5], count)
    names, most = [f"m{i}" for i in range(count)], int(rng.integers(1, count))
    anchor = 5.0 * rng.integers(1, 8, count) * (np.arange(count) <= most)
    variables = {
        name: {"min": 0, "max": float(at + 5 * rng.integers(1, 8))}
        | ({"step": float(s)} if s else {})
        for name, at, s in zip(names, anchor, steps, strict=True)
    }
    variables |= {"mode": {"choices": ["x", "y", "z"]}}
    variables["level"] = {"min": 1, "max": 5, "type": "int", "when": "mode != 'x'"}
    variables["fine"] = {"min": 1, "max": 2, "when": "level > 3", "otherwise": 0}
    if seed % 2:
        variables[names[-1]] |= {"when": "mode == 'y'", "otherwise": 0}
    groups = [{"of": names, "total": float(anchor.sum())}, {"of": names[1:], "at_most": most}]
    sections = {"variables": variables, "groups": groups, "formulas": {"used": "m0 + 2 * fine"}}
    sections |= {"objectives": {"f": "minimize"}, "constraints": {"used": {"max": anchor[0] + 3}}}
    return sections | {"oracles": {"o": {"outputs": ["f"], "workers": 4}}, "budget": {"cost": 20}}


def assert_valid(sections, x):
    (mixture, few), variables = sections["groups"], sections["variables"]
    assert sum(Decimal(repr(x[name])) for name in mixture["of"]) == Decimal(repr(mixture["total"]))
    assert sum(x[name] != 0 for name in few["of"]) <= few["at_most"]
    for name in mixture["of"]:
        assert 0 <= x[name] <= variables[name]["max"]
        assert "step" not in variables[name] or not Decimal(repr(x[name])) % Decimal(
            repr(variables[name]["step"])
        )
        assert "when" not in variables[name] or x["mode"] == "y" or x[name] == 0
    assert (x["level"] is None) == (x["mode"] == "x")
    assert (1 <= x["fine"] <= 2) if (x["level"] or 0) > 3 else x["fine"] == 0
    assert x["m0"] + 2 * x["fine"] <= sections["constraints"]["used"]["max"] + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_every_design_of_a_drawn_space_is_valid(seed):
    campaign = load_campaign(sections := drawn_space(seed))
    points = campaign.region.survey.points[:50]
    assert len(points)
    for point in points:
        assert_valid(sections, campaign.space.decode(point))


@pytest.mark.full
@pytest.mark.parametrize("seed", range(6))
def test_proposed_and_predicted_designs_are_valid_and_distinct(seed):
    sections = drawn_space(seed) | {"strategy": "paper" if seed == 5 else "auto"}
    planner = Planner(load_campaign(sections))
    jobs = drive(
        planner, lambda x: {"f": (x["m0"] - 7) ** 2 + x["m1"] * (x["level"] or 2) - x["fine"]}
    )
    assert len({tuple(job.x.values()) for job in jobs}) == len(jobs) == 20
    for x in [*(job.x for job in jobs), *(e["x"] for e in planner.result().predicted_front)]:
        assert_valid(sections, x)


def test_designs_that_differ_only_in_an_inactive_variable_are_one(campaign_of):
    variables = CURED | {"dose": {"values": [1, 2, 3], "when": "process == 'uv'"}}
    planner = Planner(campaign_of(variables=variables, objectives={"f": "minimize"}))
    planner.try_design({"process": "oven", "dose": 2})
    jobs = drive(planner, lambda x: {"f": x["dose"] or 5})
    assert sorted((j.x["process"], j.x["dose"] or 0) for j in jobs) == [
        ("oven", 0),
        ("uv", 1),
        ("uv", 2),
        ("uv", 3),
    ]
    assert planner.message == "every design has been tried"


def test_a_design_that_breaks_a_group_is_not_tried(campaign_of):
    planner = Planner(campaign_of(variables=MIXTURE, groups=[{"of": list(MIXTURE), "total": 100}]))
    with pytest.raises(InputError, match="groups"):
        planner.try_design({"a": 50, "b": 50, "c": 1})


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"groups": [{"of": ["a", "c"], "total": 121}]}, "add up to 0 to 120"),
        ({"groups": [{"of": ["a", "b"], "total": 150, "at_most": 1}]}, "no design meets it"),
        ({"groups": [{"of": ["a", "d"], "total": 1}]}, "d is not a variable"),
        (
            {"variables": {"a": [1, 2], "b": [0, 1]}, "groups": [{"of": ["a", "b"], "at_most": 1}]},
            "a cannot be 0",
        ),
        (
            {"variables": {n: {"min": 0, "max": 1, "when": f"{o} > 0.5"} for n, o in ("ab", "ba")}},
            "depends on itself",
        ),
        ({"variables": CURED | {"t": {"min": 0, "max": 1, "when": "process == 'UV'"}}}, "UV"),
        ({"variables": CURED, "formulas": {"energy": "2 * dose"}}, "give dose one with otherwise"),
    ],
)
def test_a_fault_has_its_line(write, sections, said):
    with pytest.raises(InputError, match=rf"campaign.yaml:\d+.*{said}"):
        load_campaign(write("campaign.yaml", small(variables=MIXTURE) | sections))
