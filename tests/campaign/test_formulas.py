import csv
import json
import math
import random

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, Planner
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.inputs.earlier import read_earlier
from tests.support import SIMS, drive, flat_rows, small, stored_run, trade_off

NAMES = ["yield", "lambda", "E", "in", "größe"]
UNARY = {
    "abs": abs, "sqrt": math.sqrt, "exp": math.exp, "log": math.log, "log10": math.log10,
    "sin": math.sin, "cos": math.cos, "tan": math.tan, "floor": math.floor, "ceil": math.ceil,
    "round": round,
}  # fmt: skip
BINARY = {"min": min, "max": max, "atan2": math.atan2, "hypot": math.hypot}
INFIX = {
    "+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b,
    "/": lambda a, b: a / b, "^": math.pow, "**": math.pow,
    "<": lambda a, b: a < b, ">=": lambda a, b: a >= b,
}  # fmt: skip
SIM = {"sim": {"python": "sims.py:f1", "outputs": ["f1", "f2"], "workers": 4}}


def finite(value):
    if not math.isfinite(value):
        raise OverflowError
    return float(value)


def random_formula(rng, depth):
    """Its text, and a function that works it out with Python's own arithmetic."""
    kind = rng.choice(["unary", "binary", "infix", "infix", "if"]) if depth else "name"
    if kind == "name":
        name = rng.choice(NAMES)
        return name, lambda x: x[name]
    (a, f), (b, g), (c, h) = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    if rng.random() < 0.3:
        number = rng.choice([0, 0.5, 2, 3])
        b, g = str(number), lambda x: number
    if kind == "if":
        return f"({a} if {c} else {b})", lambda x: f(x) if h(x) else g(x)
    if kind == "unary":
        name = rng.choice(sorted(UNARY))
        return f"{name}({a})", lambda x: finite(UNARY[name](f(x)))
    name = rng.choice(sorted(BINARY if kind == "binary" else INFIX))
    text = f"{name}({a}, {b})" if kind == "binary" else f"({a} {name} {b})"
    return text, lambda x: finite((BINARY | INFIX)[name](f(x), g(x)))


def test_random_formulas_agree_with_plain_python():
    rng, undefined, wrong, total = random.Random(0), 0, 0, 0
    for _ in range(400):
        text, function = random_formula(rng, 4)
        rows = [{name: rng.choice([0.0, rng.uniform(-3, 3)]) for name in NAMES} for _ in range(8)]
        columns = {name: np.array([row[name] for row in rows]) for name in NAMES}
        for row, value in zip(rows, Expression.parse(text, NAMES).evaluate(columns), strict=True):
            try:
                expected = function(row)
            except (ValueError, ArithmeticError):
                expected, undefined = math.nan, undefined + 1
            wrong += value != pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)
            total += 1
    # The last bit can matter where a zero has a sign, or a whole number is floored.
    assert wrong < 0.01 * total and 0.1 * total < undefined < 0.6 * total


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3", 8),
        ("-2^2", -4),
        ("a*b^2", 18),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 < a < b", 1),
        ("a > 5 and 1 / (a - 2) > 0", 0),
        ("1 / (a - 2) if a != 2 else 7", 7),
        ("min(b, a, 9) + round(pi, 2)", 5.14),
        ("floor(0.7 / 0.1) + ceil(b * 0.1 / 0.1)", 10),
        ("(0.3 - b * 0.1 == 0) + 0.3 % 0.1", 1),
        ("007 % 4 + .5e1", 8),
    ],
)
def test_a_formula_reads_as_an_engineer_writes_it(text, value):
    assert Expression.parse(text, "ab").evaluate({"a": 2.0, "b": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"p": "q + 1", "q": "p"}, "depends on itself: . needs . needs ."),
        ({"p": "aa * 2"}, "unknown name 'aa'; did you mean 'a'"),
        ({"p": '__import__("os")'}, "unknown function '__import__'"),
        ({"p": "a.real"}, "'.' has no meaning"),
        ({"p": "[a for a in b]"}, r"'\[' has no meaning"),
        ({"p": "9^9^9^9"}, "too large"),
        ({"p": "a + 1/0"}, "has no value"),
        ({"p": "sqrt(a, b)"}, "sqrt takes 1 argument"),
        ({"p": "(a, b)"}, "only arithmetic"),
        ({"p": "2 a"}, "cannot read"),
        ({"p": "(" * 300 + "a" + ")" * 300}, "cannot read"),
        ({"p": "+".join("a" * 1500)}, "nested deeper|cannot read"),
        ({"p": "kind * 2"}, "kind is text"),
        ({"p": "kind == 'stel'"}, "never 'stel'; did you mean 'steel'"),
        ({"f1": "a"}, "already a name"),
    ],
)
def test_a_bad_formula_is_an_error_with_its_line(campaign_of, formulas, message):
    variables = {"a": [0, 1], "b": [0, 1], "kind": {"choices": ["steel", "alu"]}}
    with pytest.raises(InputError, match=rf"campaign.yaml:\d+: (formulas|oracles)\..*({message})"):
        campaign_of(variables=variables, formulas=formulas)


def random_space(rng):
    """Variables of every kind, and a known constraint with its own Python version."""
    variables = {
        "x": rng.choice([[0, 10], {"min": 0.1, "max": 10, "log": True}]),
        "n": {"min": 1, "max": rng.randint(3, 9), "type": "int"},
        "s": {"min": 0.2, "max": 3, "step": rng.choice([0.1, 0.25, 0.7])},
        "v": {"values": rng.sample([1, 2.5, 4, 6, 8, 12], 4)},
        "m": {"choices": {"light": {"rho": 1}, "heavy": {"rho": 2.5}, "lead": {"rho": 40}}},
    }
    if rng.random() < 0.3:
        variables["x"] = {"min": 0, "max": 10, "step": 2.5}
    limit = rng.uniform(3, 9)
    text, function = rng.choice(
        [
            ("x + n * s + rho", lambda d: d["x"] + d["n"] * d["s"] + d["rho"]),
            (
                "rho * v / s + abs(x - n)",
                lambda d: d["rho"] * d["v"] / d["s"] + abs(d["x"] - d["n"]),
            ),
            ("40 * (x - n * s)^2 + rho", lambda d: 40 * (d["x"] - d["n"] * d["s"]) ** 2 + d["rho"]),
        ]
    )
    return variables, text, function, limit


@pytest.mark.parametrize("seed", range(8))
def test_no_job_breaks_a_known_constraint_or_leaves_its_levels(campaign_of, seed):
    variables, text, function, limit = random_space(random.Random(seed))
    campaign = campaign_of(
        variables=variables,
        formulas={"room": text},
        constraints={"room": {"max": limit}},
        oracles=SIM,
        strategy=["auto", "auto", "paper"][seed % 3],
        initial={"designs": 6},
        budget={"cost": 14},
    )
    # Both objectives pull the search against the limit.
    jobs = drive(Planner(campaign), lambda x: {"f1": -x["x"] - x["rho"], "f2": -x["n"] * x["v"]})
    assert len({tuple(job.x.values()) for job in jobs}) == len(jobs) == 14
    for x in (job.x for job in jobs):
        assert function(x) <= limit + 1e-10 and x["room"] == pytest.approx(function(x), rel=1e-11)
        assert x["v"] in variables["v"]["values"] and type(x["n"]) is int
        steps = (x["s"] - 0.2) / variables["s"]["step"]
        assert len(repr(x["s"])) <= 4 and steps == pytest.approx(round(steps))


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        ("hypot(a - 0.3, b - 0.6)", {"max": 0.0056}),
        ("a + b^2", {"equals": 0.9, "tolerance": 5e-6}),
    ],
)
def test_a_tiny_share_of_the_box_gets_a_full_initial_design(campaign_of, formula, limit):
    sections = {"formulas": {"g": formula}, "constraints": {"g": limit}, "oracles": SIM}
    planner = Planner(campaign_of(**sections, initial={"designs": 8}, budget={"cost": 14}))
    jobs = drive(planner, trade_off)
    low, high = campaign_of(**sections).constraints["g"].band
    assert len({job.x["a"] for job in jobs}) == 14 and all(low <= j.x["g"] <= high for j in jobs)
    assert np.ptp([job.x["a"] for job in jobs[:8]]) > 0.008


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"g": {"min": 3}, "h": {"min": 0}}, "constraints.g: no design meets it"),
        ({"g": {"min": 1.8}, "h": {"min": 0.5}}, "no design meets all of g, h at once"),
    ],
)
def test_known_constraints_that_leave_nothing_are_named(write, command, tmp_path, limits, named):
    write("sims.py", SIMS)
    text = small(formulas={"g": "a + b", "h": "a - b"}, constraints=limits, oracles=SIM)
    code, _, error = command("run", write("c.yaml", text), "--out", tmp_path / "run")
    assert code == 2 and named in error and not (tmp_path / "run").exists()


def test_a_formula_that_an_oracles_own_constant_spoils_is_named(campaign_of):
    oracles = {"sim": SIM["sim"] | {"constants": {"h": 2}}}
    with pytest.raises(InputError, match=r"formulas.n: no design gives it a value"):
        campaign_of(constants={"h": 1}, formulas={"n": "10 / (h - 2)"}, oracles=oracles)


def test_a_finite_region_is_exhausted(campaign_of):
    variables = {"a": {"min": 0, "max": 0.4, "step": 0.1}, "b": {"values": [0.2, 0, 5]}}
    sections = {"formulas": {"sum": "a + b"}, "constraints": {"sum": {"max": 0.3}}}
    planner = Planner(campaign_of(variables=variables, oracles=SIM, **sections))
    designs = {(job.x["a"], job.x["b"]) for job in drive(planner, trade_off)}
    assert designs == {(0, 0), (0.1, 0), (0.2, 0), (0.3, 0), (0, 0.2), (0.1, 0.2)}
    assert planner.message == "every design has been tried"


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_designs_at_which_a_formula_has_no_value_are_infeasible(campaign_of, preset):
    campaign = campaign_of(
        formulas={"known": "sqrt(b - 0.2)", "root": "sqrt(f1 - 0.4)", "ratio": "f2 / floor(3 * a)"},
        objectives={"root": "minimize", "ratio": "minimize"},
        oracles=SIM,
        strategy=preset,
        initial={"designs": 8},
    )
    planner = Planner(campaign)
    assert all(job.x["b"] >= 0.2 for job in drive(planner, trade_off)) and planner.front
    for entry in planner.front:
        assert trade_off(entry["x"])["f1"] >= 0.4 and entry["x"]["a"] >= 1 / 3
        assert entry["values"]["root"] == pytest.approx((trade_off(entry["x"])["f1"] - 0.4) ** 0.5)


PLATE = {
    "variables": {
        "width": {"min": 20, "max": 80, "unit": "mm"},
        "holes": {"min": 1, "max": 3, "type": "int"},
        "material": {
            "choices": {"steel": {"rho": 7.85, "yield": 355}, "alu": {"rho": 2.7, "yield": 240}}
        },
    },
    "formulas": {
        "safety": "yield / stress",
        "mass": "rho * net / 3",
        "net": "width - 6 * holes",
        "bolts": "2 * holes if material == 'steel' else 3 * holes",
    },
    "objectives": {"mass": {"goal": "minimize", "unit": "g"}, "holes": "maximize"},
    "constraints": {"net": {"min": 10}, "safety": {"min": 1.5}},
    "oracles": {"fe": {"command": "true", "outputs": ["stress", "nodes"], "workers": 2}},
    "budget": {"cost": 16},
}


@pytest.fixture
def plate(campaign_of, tmp_path):
    def simulate(job):
        assert type(job.x["bolts"]) is int and "safety" not in job.x
        return {"stress": 5000 / job.x["net"]} | ({"nodes": 10 * job.id} if job.id > 1 else {})

    return stored_run(campaign_of(**PLATE), tmp_path / "run", simulate)


def test_the_front_holds_every_goal_and_shows_the_other_outputs(plate, command):
    front = json.loads(command("front", plate, "--json")[1])
    for entry in front:
        x, values = entry["x"], entry["values"]
        rho, strength = {"steel": (7.85, 355), "alu": (2.7, 240)}[x["material"]]
        net = x["width"] - 6 * x["holes"]
        expected = {"mass": rho * net / 3, "holes": x["holes"], "net": net}
        assert values == pytest.approx(expected | {"safety": strength * net / 5000})
        assert entry["outputs"].keys() == {"stress", "nodes"}
    best = front[-1]
    assert (best["x"]["material"], best["x"]["holes"]) == ("alu", 3)
    assert 1.5 <= best["values"]["safety"] < 1.53
    assert command("front", plate)[1].split()[:3] == ["design", "width", "[mm]"]


def test_predictions_pass_through_the_formulas(plate):
    result = orchestrator.load_result(plate)
    (row,) = result.predict({"width": 50, "holes": 3, "material": "alu"}).to_dict("records")
    assert (row["predicted_mass"], row["std_mass"]) == (pytest.approx(28.8), 0)
    assert row["predicted_safety"] == pytest.approx(240 / row["predicted_stress"], rel=1e-3)
    assert row["predicted_safety"] == pytest.approx(1.536, rel=0.03)
    assert all(entry["values"]["safety"] >= 1.5 for entry in result.predicted_front)
    assert result.predicted_front and "mass [g]" in result.write_report().read_text()


def test_an_export_has_the_formulas_and_imports_again(plate, command, write, campaign_of, tmp_path):
    exported = command("export", plate)[1]
    first, second = list(csv.DictReader(exported.splitlines()))[:2]
    assert (first["status"], first["nodes"], second["nodes"]) == ("done", "", "20.0")
    assert "no value for 'nodes'" in first["message"]
    assert float(first["net"]) * float(first["stress"]) == pytest.approx(5000)
    write("d.csv", exported)
    again = stored_run(campaign_of(**PLATE, initial={"data": "d.csv"}), tmp_path / "again", None, 0)
    assert orchestrator.load_result(again).front == orchestrator.load_result(plate).front


def test_earlier_data_may_break_a_known_constraint_but_not_reach_the_front(campaign_of, write):
    write("d.csv", "width,holes,material,stress\n21,3,alu,1\n60,1,alu,100\n")
    campaign = campaign_of(**PLATE, initial={"data": "d.csv"})
    assert len(flat_rows(read_earlier(campaign))) == 2
    assert [entry["x"]["width"] for entry in Planner(campaign).front] == [60]


def test_check_says_what_is_known(write, command):
    shown = command("check", write("c.yaml", PLATE))[1]
    assert "known formulas, exact and free: mass, net, bolts\n" in shown
    assert "formulas of outputs: safety\nrecorded, not modelled: nodes\n" in shown
    share = float(shown.split("known constraints (net) leave ")[1].split("%")[0])
    assert share == pytest.approx(100 * (1 - 10 / 180), abs=1)


@pytest.mark.parametrize("low", [0, -1])
def test_a_limit_on_how_many_variables_are_in_use_can_be_met(campaign_of, low):
    campaign = campaign_of(
        variables={name: [low, 1] for name in "abcd"} | {"solvent": {"choices": ["A", "B"]}},
        formulas={"used": " + ".join(f"({name} != 0)" for name in "abcd")},
        constraints={"used": {"max": 2}},
        oracles={"sim": {"manual": True, "outputs": ["f1", "f2"]}},
        budget={"cost": 12},
    )
    jobs = drive(Planner(campaign), trade_off)
    assert len(jobs) == 12 and all(sum(job.x[n] != 0 for n in "abcd") <= 2 for job in jobs)
    assert any(0 < abs(job.x[name]) < 1 for job in jobs for name in "abcd")
