"""A likely mistake refuses a campaign before anything is paid for, unless it is intended."""

import json
import re

import pytest

from orchestrator import InputError, Planner, load_campaign
from tests.support import small


def solver(**settings):
    return {"oracles": {"o": {"command": "solve", "outputs": ["f1", "f2"]} | settings}}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        (solver(files=["deck.in"]), "deck.in is copied as it is"),
        (solver(links=["deck.in"]), "deck.in is copied as it is"),
        (solver(command="solve {a}"), "{a} is not filled in"),
        (solver(command="solve {{ a }} >out.txt"), "no shell runs o"),
        (solver(passes=["mesh"]), "no oracle gets what o passes"),
        (solver() | {"cases": {"loads": {"push": [1, 2]}}}, "no oracle runs in the cases loads"),
        (solver(cases="loads") | {"cases": {"loads": "loads.csv"}}, "may sum up the others"),
        ({"scatter": {"a": 5}, "constraints": {"g": {"max": 1}}}, "its whole range"),
        (
            solver(protocol="dakota") | {"variables": {"n": {"values": [1, 2]}, "a": [0, 1]}},
            "where Dakota writes a, n",
        ),
        (
            solver(retries=[{"load": 1}])
            | {"constants": {"load": 2}, "formulas": {"g": "f1 / load"}}
            | {"objectives": {"g": "minimize"}},
            "a retry of o changes load",
        ),
    ],
)
def test_a_likely_mistake_is_refused_until_it_is_intended(command, write, sections, cause):
    write("sims.py", "f1 = f2 = g = 0")
    write("deck.in", "LOAD {{ a }}\n")
    write("loads.csv", "push,pull\n1,2\n3,4\n4,6\n")
    file = write("campaign.yaml", small(**sections))
    for arguments in (["check", file], ["run", file, "--out", file.parent / "run"]):
        code, _, said = command(*arguments)
        assert code == 2 and cause in " ".join(said.split())
    assert not (file.parent / "run").exists()
    with pytest.raises(InputError) as refusal:
        Planner(load_campaign(file))
    intended = json.loads(re.search(r"`intended: (.*)`", str(refusal.value))[1])
    assert command("check", write("campaign.yaml", small(**sections, intended=intended)))[0] == 0


@pytest.mark.parametrize(
    "formula", ["max(f - mask)", "-min(mask - f)", "integral(max(f - mask, 0))"]
)
@pytest.mark.parametrize("corners", [2, 30])
def test_a_mask_must_say_whether_it_holds_between_its_points(campaign_of, formula, corners):
    def planner(**stated):
        mask = {"x": list(range(corners)), "y": [3] * corners} | stated
        sections = {"curves": {"f": {}, "mask": mask}, "formulas": {"over": formula}}
        oracles = {"o": {"outputs": ["f"]}}
        return Planner(campaign_of(**sections, objectives={"over": "minimize"}, oracles=oracles))

    with pytest.raises(InputError, match="continuous: true"):
        planner()
    told = planner(continuous=True)
    told.tell(told.ask()[0], {"f": ([0, 0.5, 1, 29], [0, 6, 0, 0])})
    assert told.front[0]["values"]["over"] > 0


def test_a_choice_that_a_command_would_split_is_refused_by_check(command, write):
    sections = solver(command="ssh rig solve {{ alloy }}")
    sections["variables"] = {"alloy": {"choices": ["steel", "Al 6061"]}}
    code, _, said = command("check", write("campaign.yaml", small(**sections)))
    assert code == 2 and "'Al 6061'" in said


def test_a_variable_that_nothing_uses_is_only_noted(campaign_of, command):
    oracles = {"o": {"manual": True, "outputs": ["f1", "f2"], "uses": ["a"]}}
    code, *said = command("check", campaign_of(oracles=oracles).file)
    assert code == 0 and "no oracle uses b" in "".join(said)
