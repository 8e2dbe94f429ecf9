"""Oracles that say which variables they use."""

import json
import re
import zipfile
from collections import Counter

import numpy as np
import pytest

from orchestrator import Planner, Result, load_campaign
from orchestrator.campaign.goals import hypervolume
from orchestrator.inputs.mistakes import mistakes
from tests.support import drive, modelled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEVELS = {"values": [1, 2, 3]}
TWO = {"span": LEVELS, "skin": [0.5, 2]}


def wing(budget=30, aero=(), frame=(), **sections):
    """Only three spans, so that most designs share the results of `aero`."""
    return {
        "variables": {"span": LEVELS, "skin": [0.5, 2], "spar": [0.5, 2]},
        "objectives": {"drag": "minimize", "mass": "minimize"},
        "oracles": {
            "aero": {"outputs": ["drag"], "uses": ["span"], "workers": 2, **dict(aero)},
            "frame": {"outputs": ["mass"], "workers": 2, **dict(frame)},
        },
        "budget": {"cost": budget},
    } | sections


def simulate(x):
    drag = (1 + 0.1 * x.get("mach", 0)) / x["span"]
    return {"drag": drag, "mass": x["span"] * (x.get("skin", 1) + (x.get("spar", 1) - 1) ** 2)}


def paid(jobs, oracle="aero"):
    return Counter((json.dumps(j.x), j.case) for j in jobs if j.oracle == oracle)


def test_an_oracle_gets_nothing_that_follows_from_other_variables():
    variables = wing()["variables"] | {"alloy": {"choices": {"a": {"rho": 1}, "b": {"rho": 2}}}}
    formulas = {"area": "2 * span * k", "gauge": "skin * span", "twice": "2 * gauge"}
    campaign = load_campaign(wing(variables=variables, formulas=formulas, constants={"k": 3}))
    given = {job.oracle: set(job.x) for job in Planner(campaign).ask()}
    assert given["aero"] == {"span", "area", "k"}
    assert given["frame"] == {*variables, *formulas, "rho", "k"}


@pytest.mark.parametrize("preset", ["auto", "paper", "coupled"])
@pytest.mark.parametrize("workers", [1, 4])
def test_no_result_is_paid_for_twice(preset, workers):
    pools = {"workers": workers}
    planner = Planner(load_campaign(wing(20, pools, pools, strategy={"preset": preset})))
    jobs = drive(planner, simulate)
    assert set(paid(jobs).values()) == {1} and planner.spent == len(jobs) == 20
    assert planner.front
    for entry in planner.front:
        assert entry["values"] == pytest.approx(simulate(entry["x"]))


def test_each_case_is_shared_by_itself():
    cases = {"flight": {"mach": [0.2, 0.5, 0.8]}}
    planner = Planner(load_campaign(wing(24, {"cases": "flight"}, cases=cases)))
    jobs = drive(planner, simulate)
    assert set(paid(jobs).values()) == {1} and len(paid(jobs)) == 9
    assert [entry["values"]["drag"] * entry["x"]["span"] for entry in planner.front] == (
        pytest.approx([1.08] * 3)
    )


def test_a_failure_is_not_paid_for_twice_either():
    planner = Planner(load_campaign(wing()))
    jobs = drive(planner, lambda x: None if x == {"span": 3} else simulate(x))
    assert paid(jobs)['{"span": 3}', None] == 1
    assert {entry["x"]["span"] for entry in planner.front} == {1, 2}


def test_a_needed_job_serves_the_followers_of_every_twin():
    frame = {"needs": ["aero"], "uses": ["skin"]}
    planner = Planner(load_campaign(wing(20, frame=frame, variables=TWO)))
    jobs = drive(planner, lambda x: simulate({"span": round(1 / x.get("drag", 1))} | x))
    assert set(paid(jobs).values()) == set(paid(jobs, "frame").values()) == {1}
    assert all(set(job.x) == {"skin", "drag"} for job in jobs if job.oracle == "frame")
    for entry in planner.front:  # `frame` depends on the span through what it needs
        assert entry["values"]["mass"] == pytest.approx(entry["x"]["span"] * entry["x"]["skin"])
    assert len(planner.front) == 3


def test_a_campaign_ends_when_all_further_designs_are_free():
    text = wing(1000, variables=TWO, formulas={"mass": "span * skin"})
    del text["oracles"]["frame"]
    planner = Planner(load_campaign(text))
    assert len(drive(planner, simulate)) == 3
    assert sorted(entry["values"]["mass"] for entry in planner.front) == [0.5, 1, 1.5]


def test_a_stored_run_resumes_at_any_point_and_reads_the_same(tmp_path, command):
    campaign, jobs = load_campaign(wing(16)), []
    while True:
        with Planner(campaign, tmp_path / "run") as planner:
            planner.ask()
            if not planner.pending:
                front = planner.front
                break
            jobs.append(job := planner.pending[-1])
            planner.tell(job, simulate(job.x))
    assert set(paid(jobs).values()) == {1} and Result(tmp_path / "run").front == front
    twin = max(front, key=lambda entry: entry["design"])
    assert not [job for job in jobs if (job.design, job.oracle) == (twin["design"], "aero")]
    archive = tmp_path / "design.zip"
    assert command("bundle", tmp_path / "run", twin["design"], "--to", archive)[0] == 0
    assert "aero" in zipfile.ZipFile(archive).read("jobs.csv").decode()


def test_a_job_that_is_redone_changes_every_twin(tmp_path, command):
    with Planner(load_campaign(wing(14)), tmp_path / "run") as planner:
        jobs = drive(planner, simulate)
    wrong = next(job for job in jobs if job.x == {"span": 3})
    assert command("redo", tmp_path / "run", wrong.id)[0] == 0
    assert all(entry["x"]["span"] != 3 for entry in Result(tmp_path / "run").front)
    with Planner(load_campaign(wing(15)), tmp_path / "run") as planner:
        assert [job.x for job in drive(planner, lambda x: {"drag": 0.25})] == [{"span": 3}]
        assert planner.front[0]["values"]["drag"] == 0.25


def test_a_uses_that_the_results_contradict_is_said_to_be_and_changes_no_value(tmp_path):
    def untrue(x):
        return simulate(x) | {"drag": x["skin"] / x["span"]}

    variables = {"span": LEVELS, "skin": {"values": [1, 2]}, "spar": [0.5, 2]}
    with Planner(
        load_campaign(wing(20, {"uses": ["span", "skin"]}, variables=variables)), tmp_path
    ) as planner:
        drive(planner, untrue)
    with pytest.warns(UserWarning, match="drag differs between designs"):
        planner = Planner(load_campaign(wing(20, variables=variables)), tmp_path)
    with planner:
        history, front = planner.result()._history, planner.result().front
    assert front and all("uses" in [flag["kind"] for flag in e["flags"]] for e in front)
    verified = np.flatnonzero(history.verdict.verified)
    assert len(verified) and all(
        history.verdict.values[row, 0] == untrue(history.designs[row].x)["drag"] for row in verified
    )


def test_results_from_before_a_wider_uses_are_marked_until_that_is_undone(tmp_path):
    def resumed(*uses):
        with Planner(load_campaign(wing(14, {"uses": list(uses)})), tmp_path) as planner:
            drive(planner, simulate)
            return planner.result().front

    before = resumed("span")
    assert all("before_edit" in entry for entry in resumed("span", "skin"))
    assert resumed("span") == before


def test_a_scattered_part_shares_what_its_scatter_does_not_reach():
    text = wing(40, variables=TWO, constants={"k": 2.0}, scatter={"skin": 0.05, "k": 0.1})
    text["oracles"]["frame"]["outputs"] = ["mass", "strain"]
    text |= {"constraints": {"strain": {"max": 1.6}}, "yield": 0.99}
    text["variables"] = TWO | {"skin": [1.3, 2]}
    jobs = drive(
        Planner(load_campaign(text)), lambda x: simulate(x) | {"strain": x["k"] / x.get("skin", 1)}
    )
    assert any(job.x.get("skin", 2) < 1.3 for job in jobs) and set(paid(jobs).values()) == {1}


def test_the_model_ignores_the_other_variables(campaign_of):
    oracles = {"f1": {"outputs": ["f1"], "uses": ["b"]}, "f2": {"outputs": ["f2"]}}
    _, model = modelled(
        campaign_of(oracles=oracles), lambda x: dict.fromkeys(oracles, sum(x.values()) ** 2), 8
    )
    mean, std = model.predict(np.array([[0.1, 0.4], [0.9, 0.4], [0.1, 0.9]]))
    assert (mean[0, 0], std[0, 0]) == pytest.approx((mean[1, 0], std[1, 0]), rel=1e-6)
    assert mean[0, 0] < mean[2, 0] and mean[0, 1] < mean[1, 1]


@pytest.mark.full
def test_saying_what_is_used_finds_a_better_front():
    def answer(x):
        return {f"f{k}": sum((x.get(f"{k}{i}", 0) - 0.3) ** 2 for i in range(3)) for k in "abcd"}

    def volume(is_declared):
        uses = {k: [f"{k}{i}" for i in range(3)] for k in "abcd"}
        text = {
            "variables": {name: [0, 1] for own in uses.values() for name in own},
            "formulas": {"total": "fa + fb + fc + fd"},
            "objectives": {"total": "minimize"},
            "oracles": {
                k: {"outputs": [f"f{k}"], "uses": uses[k] * is_declared, "workers": 2} for k in uses
            },
            "budget": {"cost": 4 * 20},
        }
        drive(planner := Planner(load_campaign(text)), answer)
        return hypervolume(np.array([[planner.front[0]["values"]["total"]]]), np.ones(1))

    assert 1 - volume(True) < (1 - volume(False)) / 2


COMMAND = {"command": "echo {{ span }} {{ area }}", "outputs": ["drag"]}


@pytest.mark.parametrize(
    ("aero", "message"),
    [
        ({"uses": ["spann"]}, "spann is no variable; did you mean 'span'"),
        ({"uses": ["area"]}, "list the variables that it is worked out from"),
        ({"uses": ["rho"]}, "list alloy, whose properties come with it"),
        (COMMAND | {"uses": ["skin"]}, "{{ span }} is not given to this oracle; add span to"),
        (COMMAND | {"uses": ["span"]}, "{{ area }} is not given to this oracle; add skin to"),
    ],
)
def test_a_wrong_uses_is_refused_with_its_line(write, command, aero, message):
    text = wing(aero=aero, frame={"manual": True}, formulas={"area": "span * skin"})
    text["variables"]["alloy"] = {"choices": {"a": {"rho": 1}, "b": {"rho": 2}}}
    code, _, said = command("check", write("wing.yaml", text))
    assert code == 2 and re.search(r"wing\.yaml:\d+", said) and message in said


@pytest.mark.parametrize(("uses", "said"), [(["span"], ", unless designs share results"), ([], "")])
def test_check_says_that_shared_results_may_buy_more_designs(write, command, uses, said):
    aero = {"manual": True, "cases": "flight", "uses": uses}
    text = wing(24, aero, {"manual": True}, cases={"flight": {"mach": [0.2, 0.5, 0.8]}})
    assert f"allows at most 6{said}\n" in command("check", write("wing.yaml", text))[1]


def test_money_that_a_shared_oracle_no_longer_needs_goes_to_the_others():
    planner = Planner(load_campaign(wing(75, {"cost": 20})))
    drive(planner, simulate)
    assert planner.spent == 75


def test_check_suggests_the_line_unless_a_script_reads_the_parameters(write, command):
    def checked(**aero):
        text = wing(
            aero=COMMAND | {"uses": []} | aero,
            frame={"manual": True},
            formulas={"area": "span * skin"},
        )
        return "".join(command("check", write("wing.yaml", text))[1:])

    write("solve.py", "import json\nprint(sum(json.load(open('params.json')).values()))")
    write("other.py", "import json\nprint(json.load(open('params.json')).get('spar', 0))")
    assert "names spar, which its uses keep" in checked(command="python other.py", uses=["span"])
    assert "`uses: [span, skin]`" in checked()
    assert "uses" not in checked(command="python solve.py {{ area }}")
    assert "uses" not in checked(uses=["span", "skin"])


def test_only_its_own_code_warns_of_a_withheld_variable(write):
    def said(code):
        write("sims.py", f"def aero(x):\n    return {code}\ndef frame(x):\n    return x['spar']\n")
        text = wing(aero={"python": "sims.py:aero"}, frame={"python": "sims.py:frame"})
        return " ".join(map(str, mistakes(load_campaign(write("wing.yaml", text)))))

    assert not said("x['span']")
    assert "aero names skin," in said("x.get('skin', 0)")
    assert "aero names spar," in said("frame(x)")


def test_an_edit_counts_each_shared_run_once(write, command, tmp_path):
    write("sims.py", "def aero(x):\n    return 1")
    text = wing(40, {"python": "sims.py:aero"}, {"manual": True})
    text["objectives"]["skin"] = "maximize"  # so that many designs of the front share a span
    file = write("wing.yaml", text)
    with Planner(load_campaign(file), tmp_path / "run") as planner:
        drive(planner, simulate)
    write("sims.py", "def aero(x):\n    return 1  # a comment")
    said = command("check", file, "--against", tmp_path / "run")[1]
    before, now = map(int, re.search(r"front: (\d+) designs before, and (\d+)", said).groups())
    assert before > 3 and now == 0
    assert re.search(r"to run first: [123] jobs? ", said)


def test_a_sheet_leaves_out_what_a_job_does_not_use(write, command, tmp_path):
    file, sheet = (
        write("wing.yaml", wing(aero={"manual": True}, frame={"manual": True})),
        tmp_path / "sheet.csv",
    )
    code, text, _ = command("ask", file, "--out", tmp_path / "run", "--csv")
    heading, *rows = (line.split(",") for line in text.splitlines())
    assert code == 0 and {row[heading.index("skin")] for row in rows if "aero" in row} == {""}
    for row in rows:
        row[heading.index("drag" if "aero" in row else "mass")] = "1.5"
    sheet.write_text("\n".join(map(",".join, [heading, *rows])))
    assert command("tell", tmp_path / "run", "--from", sheet)[0] == 0
