"""Formulas of curves, against computations that share no code with them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from oracles.curves import Curve
from orchestrator import Campaign, InputError
from orchestrator.campaign.evaluations.reducing import Reducer
from orchestrator.campaign.goals.tasks import Task
from orchestrator.inputs.mistakes import mistakes


def with_formula(formula, known=None, **sections):
    return Campaign.model_validate(
        {
            "name": "c",
            "variables": {"a": [0, 1]},
            "curves": {"f": {}, "g": {}, "m": known or {"x": [0, 1, 4], "y": [1, 1, 3]}},
            "formulas": {"value": formula},
            "objectives": {"value": "minimize"},
            "oracles": {"o": {"manual": True, "outputs": ["f", "g"]}},
            "budget": {"cost": 5},
        }
        | sections
    )


def reducer(formula, f, g=([0, 4], [0, 0]), known=None):
    results = {Task("o"): {"f": Curve(*f), "g": Curve(*g)}}
    return Reducer(with_formula(formula, known), {"a": 0.25}, results)


def value(*arguments, **options):
    return reducer(*arguments, **options).number("value", 0)


def uneven(rng, low, high):
    x = np.unique([low, high, *rng.uniform(low, high, rng.integers(1, 12))])
    return x, rng.normal(0, 2, len(x))


@pytest.mark.full
@given(st.integers(0, 10**6))
def test_functions_agree_with_quadrature_on_uneven_grids(seed):
    rng = np.random.default_rng(seed)
    f, g, m = uneven(rng, 0, 10), uneven(rng, 0, 10), uneven(rng, 1, 9)
    F, G = (make_interp_spline(*curve, k=1) for curve in (f, g))
    low, high = float(rng.uniform(0, 4)), float(rng.uniform(6, 10))
    knots = np.union1d(f[0], g[0])

    def area(function, start=0, end=10):
        return quad(function, start, end, points=knots[(knots > start) & (knots < end)], limit=99)[
            0
        ]

    inside = (m[0] >= low) & (m[0] <= high)
    within = [low, high, *f[0][(f[0] > low) & (f[0] < high)]]
    level = float(f[1].mean())
    first = np.flatnonzero(np.diff(np.sign(f[1] - level)))[0]
    expected = {
        "integral(f)": area(F),
        "mean(f - 2 * g)": area(lambda t: F(t) - 2 * G(t)) / 10,
        "rms(f + a)": np.sqrt(area(lambda t: (F(t) + 0.25) ** 2) / 10),
        f"mean(part(f, {low}, {high}))": area(F, low, high) / (high - low),
        f"max(part(f, {low}, {high}))": F(within).max(),
        "min(f - g)": (F(knots) - G(knots)).min(),
        "argmax(f)": max(zip(f[1], f[0], strict=True))[1],
        "argmin(f - m)": m[0][np.argmin(F(m[0]) - m[1])],
        f"at(f, {low})": F(low),
        "at(f, 8 * a)": F(2),
        f"crossing(f, {level})": brentq(lambda t: F(t) - level, *f[0][first : first + 2]),
        "rms(f - m)": np.sqrt(np.mean((F(m[0]) - m[1]) ** 2)),
        "mean(abs(m - f))": np.mean(np.abs(F(m[0]) - m[1])),
        "max(max(f, g) - m)": (np.maximum(F(m[0]), G(m[0])) - m[1]).max(),
        "mean(exp(f) - exp(m))": np.mean(np.exp(F(m[0])) - np.exp(m[1])),
    }
    if inside.any():
        misses = (F(m[0]) - m[1])[inside]
        expected[f"rms(part(f, {low}, {high}) - m)"] = np.sqrt(np.mean(misses**2))
    known = {"x": m[0].tolist(), "y": m[1].tolist()}
    for formula, right in expected.items():
        assert value(formula, f, g, known) == pytest.approx(right, abs=1e-7), formula


@pytest.mark.parametrize(
    ("formula", "is_short"),
    [
        ("rms(f - m)", True),
        ("max(f - g)", True),
        ("at(f, 3)", True),
        ("mean(part(f, 1, 3))", True),
        ("integral(part(f - m, 0, 2.5))", True),
        ("integral(part(f - m, 0, 1.5))", False),
        ("rms(part(f - m, 0, 1.5))", False),
        ("rms(f - part(m, 0, 2))", False),
        ("max(part(f, 0, 2) - g)", False),
        ("max(f)", False),
    ],
)
def test_nothing_is_extrapolated(formula, is_short):
    fault = reducer(formula, ([0, 2], [1, 1])).shortfall(Task("o"))
    assert ("f runs from 0 to 2" in fault) == is_short == bool(fault)


def test_an_end_may_miss_by_its_printed_digits_but_not_by_a_share_of_a_wide_sweep():
    assert value("rms(f - m)", ([0, 3.999999], [1, 1])) == pytest.approx(np.sqrt(4 / 3))
    sweep = {"x": [10, 1e9], "y": [0, 0]}
    assert reducer("rms(f - m)", ([11, 1e9], [1, 1]), known=sweep).shortfall(Task("o"))


@pytest.mark.parametrize("formula", ["crossing(f, 7)", "max(log(f - 1.5))", "argmax(1 / (f - 1))"])
def test_a_reduction_without_a_value_is_undefined(formula):
    assert value(formula, ([0, 4], [1, 2])) == np.inf


def test_a_continuous_mask_holds_between_its_corners():
    spike, mask = ([0, 1.9, 2, 2.1, 4], [0, 0, 5, 0, 0]), {"x": [0, 4], "y": [1, 1]}
    assert value("max(f - m)", spike, known=mask) == -1
    assert value("max(f - m)", spike, known=mask | {"continuous": True}) == 4
    short = reducer("max(f - m)", ([0, 3], [0, 0]), known=mask | {"continuous": True})
    assert "f runs from 0 to 3" in short.shortfall(Task("o"))


def test_a_finer_weight_does_not_move_the_points_of_the_data():
    curves = {"f": {}, "g": {}, "m": {"x": [0, 1, 4], "y": [1, -1, 1]}}
    curves["s"] = {"x": np.linspace(-1, 5, 50).tolist(), "y": [0.5] * 50}
    campaign, flat = with_formula("rms((f - m) / s)", curves=curves), Curve([0, 4], [0, 0])
    assert Reducer(campaign, {"a": 0}, {Task("o"): {"f": flat}}).number("value", 0) == 2


def test_an_output_that_was_not_declared_a_curve_is_pointed_out():
    campaign = with_formula("rms(f - m)", curves={"m": {"x": [0, 1], "y": [1, 1]}})
    assert "takes f as one number" in str(mistakes(campaign))


@pytest.mark.full
def test_a_known_curve_is_a_table_to_look_up(campaign_of):
    formulas = {"k": "at(table, 4 * a)", "upto": "integral(part(table, 0, 1 + a))", "rms": "2 * b"}
    campaign = campaign_of(curves={"table": {"x": [0, 1, 3], "y": [0, 2, 2]}}, formulas=formulas)
    x = campaign.inputs({"a": 0.125, "b": 1.0})
    assert (x["k"], x["upto"], x["rms"]) == (1, 1.25, 2)
    assert campaign.region.admits(np.array([[0.7, 0], [0.8, 0]])).tolist() == [True, False]


CASES = {"cases": {"legs": {"climb": {"w": 1}, "cruise": {"w": 3}}}}
ORACLE = {"o": {"manual": True, "outputs": ["f", "f1", "f2"], "cases": "legs"}}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"formulas": {"v": "rms(f1)"}}, "rms takes a curve"),
        ({"formulas": {"v": "max(f1)"}}, "max takes 2 or more arguments"),
        ({"formulas": {"v": "at(f, f)"}}, "only the first argument"),
        ({"formulas": {"v": "part(f, 1)"}}, "part takes 3 arguments"),
        ({"formulas": {"v": "f1[clim]"}}, "did you mean 'climb'"),
        ({"formulas": {"v": "a[climb]"}}, "a is the same in every case"),
        (
            {"formulas": {"v": "rms(f - part(m, 5, 9))"}},
            "m runs from 0 to 4, but part needs 5 to 9",
        ),
        ({"formulas": {"v": "rms(part(f, 3, 2))"}}, "give the lower end first"),
        ({"formulas": {"v": "at(m, 11) + f1"}}, "m runs from 0 to 4"),
        ({"formulas": {"v": "rms(part(f - m, 1, 2))"}}, "m has no point from 1 to 2"),
        ({"objectives": {"f": "minimize"}}, "is a curve; name a formula"),
        ({"constraints": {"a": {"max": 1, "cases": ["climb"]}}}, "it has none"),
        ({"objectives": {"f1": {"goal": "min", "cases": ["cruis"]}}}, "did you mean 'cruise'"),
        ({"curves": {"f": {}, "h": {}}}, "no oracle gives it"),
        (
            {"curves": {"f": {}, "m": {"x": [0, 2, 1], "y": [1, 2, 3]}}},
            "point 3: the abscissa goes back",
        ),
        ({"curves": {"f": {}, "a": {"x": [0, 1], "y": [1, 2]}}}, "already a name under variables"),
        ({"oracles": {"o": {"command": "x", "outputs": {"f": {"column": 2}}}}}, "say with against"),
        ({"oracles": {"o": {"command": "x", "outputs": {"f": {"regex": "(.)"}}}}}, "two groups"),
    ],
)
def test_faults_name_their_cause_and_line(campaign_of, sections, message):
    base = CASES | {"curves": {"f": {}, "m": {"x": [0, 4], "y": [1, 1]}}, "oracles": ORACLE}
    with pytest.raises(InputError, match=rf"campaign.yaml:\d+: .*{message}"):
        campaign_of(**base | sections)
