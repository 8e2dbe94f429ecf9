"""Local steps, the start from a baseline, and declarations that must do no harm."""

from dataclasses import replace

import numpy as np
import pytest

from orchestrator import Planner
from orchestrator.model.local import SHAPES, LocalGP
from orchestrator.strategy.auto.local import LocalSteps
from orchestrator.strategy.auto.valuation import Valuation
from orchestrator.strategy.censoring import uncensored
from orchestrator.strategy.snapshot import Layout
from tests.support import drive, modelled


def one(outputs=("f1",), workers=1, **sections):
    oracles = {"sim": {"manual": True, "outputs": list(outputs), "workers": workers}}
    return {"objectives": {"f1": "minimize"}, "oracles": oracles} | sections


def local_steps(planner):
    return sum(d.reason.startswith("a local step") for d in planner.result()._history.decisions)


def test_local_steps_do_not_polish_a_front_that_unverified_designs_beat(campaign_of):
    oracles = {"quick": {"outputs": ["f1"]}, "slow": {"outputs": ["gap"], "cost": 10}}
    campaign = campaign_of(**one(oracles=oracles, constraints={"gap": {"min": 0}}))
    snapshot, model = modelled(
        campaign, lambda x: {"f1": x["a"] + x["b"] ** 2, "gap": 1 + x["a"]}, 9
    )

    def is_possible(snapshot):
        expected = Valuation(model, snapshot, snapshot.points).expected_front
        return LocalSteps(snapshot, model, expected, np.random.default_rng(0)).is_possible

    values, judged = snapshot.values.copy(), snapshot.judged.copy()
    best = values[:, 0].argmin()
    values[best, 1] = judged[best, 1] = np.nan
    assert is_possible(snapshot)
    assert not is_possible(replace(snapshot, values=values, judged=judged))


def valley(x):
    """Its floor runs askew, and is a thousand times narrower than it is long."""
    u = np.array([x["a"] - 0.3, x["b"] - 0.6, x["c"] - 0.5])
    return {"f1": (1e3 * (u @ [1, -0.7, 0.4])) ** 2 + 30 * (u[1] + u[2]) ** 2 + u @ u, "g": x["a"]}


def test_the_local_gp_is_the_dense_one_under_some_shape_of_its_grid():
    rng = np.random.default_rng(0)
    sites, at = rng.normal(size=(9, 2)), rng.normal(size=(3, 2))
    values = np.sin(sites @ [1, 2])[:, None]
    offset = values[np.linalg.norm(sites, axis=1).argmin()]

    def dense(lengthscale, weight, q):
        def k(x, y):
            r = np.sqrt(5) * np.linalg.norm(x - y) / lengthscale
            rough = weight * (1 + r + r * r / 3) * np.exp(-r)
            return 10 + x @ y + q * (x @ y) ** 2 + (x @ x) * (y @ y) + rough

        gram, cross = (np.array([[k(x, y) for y in sites] for x in own]) for own in (sites, at))
        solved = np.linalg.solve(gram, values - offset)
        scale = ((values - offset) * solved).mean()
        left = [k(x, x) for x in at] - (cross * np.linalg.solve(gram, cross.T).T).sum(axis=1)
        evidence = -4.5 * np.log(scale) - np.linalg.slogdet(gram)[1] / 2
        return evidence, offset + cross @ solved, np.sqrt(scale * left)[:, None]

    _, *expected = max((dense(*shape) for shape in SHAPES), key=lambda found: found[0])
    np.testing.assert_allclose(LocalGP(sites, values).predict(at), expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_narrow_valley_is_followed_to_a_limit_with_an_integer(campaign_of, workers):
    variables = {"a": [0, 1], "b": [0, 1], "c": [0, 1], "n": {"min": 1, "max": 4, "type": "int"}}
    sections = one(["f1", "g"], workers, variables=variables, constraints={"g": {"min": 0.35}})
    planner = Planner(campaign_of(**sections, budget={"cost": 54}))
    drive(planner, lambda x: valley(x) | {"f1": valley(x)["f1"] + (x["n"] - 2) ** 2})
    assert planner.front[0]["values"]["f1"] < 0.5 and local_steps(planner) > 8


def test_local_steps_stand_back_under_noise(campaign_of):
    objectives = {"f1": {"goal": "minimize", "noise": 0.1}}
    planner = Planner(campaign_of(**one(objectives=objectives), budget={"cost": 16}))
    drive(planner, lambda x: {"f1": (x["a"] - 0.3) ** 2})
    assert local_steps(planner) == 0


@pytest.mark.parametrize(("radius", "is_near"), [(0.2, True), (-1, False)])
def test_the_sample_stays_near_a_baseline_only_if_that_is_feasible(campaign_of, radius, is_near):
    names = [f"x{i}" for i in range(10)]
    sections = one(["f1", "g"], variables={n: [0, 1] for n in names}, budget={"cost": 24})
    initial = {"baseline": dict.fromkeys(names, 0.5)}
    planner = Planner(campaign_of(**sections, constraints={"g": {"max": radius}}, initial=initial))
    distances = []
    for _ in range(10):
        (job,) = planner.ask()
        distances.append(float(np.linalg.norm([job.x[name] - 0.5 for name in names])))
        planner.tell(job, {"f1": job.x["x0"], "g": distances[-1]})
    assert (max(distances[6:]) < 0.45) == is_near


def test_plateaus_of_a_limit_are_continued_and_other_values_stay(campaign_of):
    layout = Layout(campaign_of(**one(["f1", "g"], constraints={"g": {"max": 0}})))
    points = np.linspace([0, 0], [1, 0], 7)
    values = np.column_stack([np.zeros(7), [0, 0, 0, 0.2, 0.5, 0.5, 0.5]])
    found = uncensored(layout, points, values)
    assert (np.diff(found[:, 1]) > 0).all() and found[3, 1] == 0.2 and not found[:, 0].any()


def test_a_fit_does_not_creep_away_from_a_failing_region(campaign_of):
    times = np.linspace(1, 5, 9)
    curves = {"v": {}, "seen": {"x": times.tolist(), "y": np.exp(-0.22 * times).tolist()}}
    sections = one(["v"], variables={"a": [0, 1]}, formulas={"f1": "rms(v - seen)"}, curves=curves)
    initial = {"try": [{"a": a} for a in (0.9, 0.8, 0.5, 0.7, 0.05)], "designs": 0}
    planner = Planner(campaign_of(**sections, initial=initial, budget={"cost": 9}))
    drive(planner, lambda x: None if x["a"] > 0.6 else {"v": (times, np.exp(-x["a"] * times))})
    assert planner.front[0]["x"]["a"] == pytest.approx(0.22, abs=0.01)


def test_a_formula_of_a_warped_output_ranks_designs_as_the_output_does(campaign_of):
    def simulate(x):
        return {"y": 10 ** (4 * np.hypot(x["a"] - 0.3, x["b"] - 0.6))}

    grid, gains = np.random.default_rng(1).random((500, 2)), []
    for goal, formulas in (("y", {}), ("same", {"same": "y * 1"})):
        sections = one(["y"], objectives={goal: "minimize"}, formulas=formulas)
        snapshot, model = modelled(campaign_of(**sections), simulate, 8)
        gains.append(Valuation(model, snapshot, grid).acquisition.at(grid))
    assert (gains[0] > gains[0][gains[1].argmax()]).sum() < 10
