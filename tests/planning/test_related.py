"""Related runs and tables teach the model and verify nothing, and labs tell what they made."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, Planner, load_campaign, load_result
from orchestrator.model.group import Declared
from orchestrator.model.surrogate import NativeSurrogate
from orchestrator.observations import Observations
from orchestrator.results.economy import economy
from orchestrator.store.reading import read_history
from tests.model.dense import dense_kernel
from tests.support import drive, small

ONE = {"objectives": {"f": "minimize"}, "oracles": {"o": {"manual": True, "outputs": ["f"]}}}
FOUR = {name: [0, 1] for name in "abcd"}


def bowl(x, centre=0.3):
    return {"f": 1 + sum((x[name] - centre) ** 2 for name in "abcd" if name in x)}


def table_of(write, function, name="old.csv"):
    rows = [dict(zip("abcd", p, strict=True)) for p in np.random.default_rng(0).random((50, 4))]
    lines = [",".join(map(str, [*x.values(), function(x)])) for x in rows]
    return write(name, "\n".join(["a,b,c,d,f", *lines]))


def best_after(campaign_of, runs, **initial):
    planner = Planner(campaign_of(variables=FOUR, initial=initial, budget={"cost": runs}, **ONE))
    drive(planner, bowl)
    return planner.front[0]["values"]["f"] - 1, planner.result()


def test_a_variant_starts_where_the_old_results_point_and_none_of_them_is_on_the_front(
    campaign_of, write
):
    table_of(write, lambda x: 0.5 * bowl(x, 0.33)["f"])
    regret, result = best_after(campaign_of, 7, related=["old.csv"])
    assert 0 <= regret < min(0.02, best_after(campaign_of, 7)[0] / 2)
    assert len(result.evaluations()) == 7
    (source,) = result._analysed().analysis["sources"]
    assert source["used"] == 50 and source["believed"] and source["correlation"] > 0.9


def test_a_misleading_source_is_left_out(campaign_of, write):
    table_of(write, lambda x: 1 / bowl(x)["f"])
    regret, result = best_after(campaign_of, 25, related=["old.csv"])
    assert regret < 0.01 and not result._analysed().analysis["sources"][0]["believed"]


def test_a_related_run_is_matched_by_name_and_is_needed_only_once(campaign_of, tmp_path, command):
    old = campaign_of(constants={"c": 0.4}, budget={"cost": 5}, **ONE)
    with Planner(old, out=tmp_path / "old") as planner:
        drive(planner, bowl)
    before = (tmp_path / "old/campaign.db").read_bytes()
    new = campaign_of(variables=FOUR, initial={"related": ["old"]}, budget={"cost": 4}, **ONE)
    said = "".join(command("check", new.file)[1:])
    assert "old has 5 designs, with a, b, c, f" in said and "of their range: d" in said
    with pytest.warns(UserWarning), Planner(new, out=tmp_path / "new") as planner:
        (job,) = planner.ask()
        assert job.x["c"] == pytest.approx(0.4) and not planner.front
    assert (tmp_path / "old/campaign.db").read_bytes() == before
    shutil.rmtree(tmp_path / "old")
    with pytest.warns(UserWarning, match="gone"), Planner(new, out=tmp_path / "new"):
        assert len(read_history(tmp_path / "new").related[0]["designs"]) == 5


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_run_of_any_released_format_can_be_related(tmp_path, version):
    shutil.copytree(Path(__file__).parents[1] / f"store/killed_format_{version}", tmp_path / "old")
    store = tmp_path / "old/run/campaign.db"
    before, old = store.read_bytes(), read_history(store.parent).campaign
    text = old.model_dump(by_alias=True, exclude_unset=True)
    for name, oracle in old.oracles.items():
        text["oracles"][name] = {"manual": True, "outputs": list(oracle.outputs)}
        text["oracles"][name] |= {"cases": oracle.cases} if oracle.cases else {}
    planner = Planner(load_campaign(text | {"initial": {"related": [str(store.parent)]}}))
    assert planner.ask() and not planner.front and store.read_bytes() == before
    assert planner._scheduler.ledger.lessons.sources


def test_other_units_and_nothing_in_common_are_refused(campaign_of, write, tmp_path):
    in_mm = {"a": {"min": 0, "max": 1, "unit": "mm"}, "b": [0, 1]}
    with Planner(campaign_of(variables=in_mm, budget={"cost": 2}, **ONE), tmp_path / "old") as old:
        drive(old, bowl)
    in_m = in_mm | {"a": in_mm["a"] | {"unit": "m"}}
    with pytest.raises(InputError, match="a is in mm, but in m in this"):
        Planner(campaign_of(variables=in_m, initial={"related": ["old"]}, **ONE), tmp_path / "new")
    assert not (tmp_path / "new").exists()
    write("other.csv", "a,b,price\n0.1,0.2,3\n")
    with pytest.raises(InputError, match="nothing in common"):
        Planner(campaign_of(initial={"related": ["other.csv"]}, **ONE))


def test_a_posterior_with_a_source_is_that_of_the_dense_gp():
    rng = np.random.default_rng(0)
    here, there, asked = (rng.random((count, 2)) for count in (5, 20, 3))
    own = Observations.exact(here, np.sin(3 * here[:, :1]))
    source = Observations.exact(there, 0.8 * np.sin(3 * there[:, :1]) + 0.1, "old")
    output = Declared(False, np.zeros(0), (0,), (), np.zeros((1, 0)), (0,))
    posterior = NativeSurrogate("linked", False, [output], np.zeros(2)).fit(own, [source]).posterior
    (block,), data = posterior.blocks, posterior._latent
    points = np.vstack([data.points, asked])
    rows, tasks = np.nonzero(np.isfinite(data.values))
    rows, tasks = np.append(rows, 25 + np.arange(3)), np.append(tasks, [0] * 3)
    own = block.kernels
    latents = zip(own.lengthscales, [own.input_warps[0]] * 2, own.variances, strict=True)
    at = points[rows]
    kernels = np.array([[[dense_kernel(x, y, *k) for y in at] for x in at] for k in latents])
    prior = (kernels * block.couplings[:, tasks][:, :, tasks]).sum(axis=0)
    prior += block.offsets[tasks][:, tasks]
    gain = np.linalg.solve(prior[:25, :25] + np.diag(block.noise[tasks[:25]]), prior[:25, 25:]).T
    mean, std = posterior.predict(asked)
    assert mean[:, 0] == pytest.approx(gain @ data.values[rows[:25], tasks[:25]], abs=1e-4)
    variance = (prior[25:, 25:] - gain @ prior[:25, 25:]).diagonal()
    assert std[:, 0] == pytest.approx(np.sqrt(variance), abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lab_that_is_added_to_a_finished_study_corrects_the_simulator(campaign_of, tmp_path):
    def outputs(x, bias):
        return {"f": bias * bowl(x)["f"], "heat": x["a"] + x["b"]}

    simulator = {"manual": True, "outputs": ["f", "heat"]}
    goals = {"objectives": {"f": "minimize"}, "constraints": {"heat": {"max": 1.5}}}
    with Planner(campaign_of(oracles={"sim": simulator}, **goals), tmp_path / "run") as planner:
        drive(planner, lambda x: outputs(x, 1))
    oracles = {"sim": simulator | {"stands_in_for": "lab"}}
    oracles["lab"] = {"manual": True, "outputs": ["f"], "cost": 50}
    both = campaign_of(oracles=oracles, budget={"cost": 225}, **goals)
    with Planner(both, tmp_path / "run") as planner:
        assert not planner.front
        while jobs := planner.ask():
            for job in jobs:
                planner.tell(job, outputs(job.x, 1.3 if job.oracle == "lab" else 1))
        assert planner.front[0]["values"]["f"] == pytest.approx(1.3, abs=0.03)
    predicted = load_result(tmp_path / "run").predicted_front[0]
    assert predicted["values"]["f"] == pytest.approx(1.3 * bowl(predicted["x"])["f"], abs=0.05)


@pytest.mark.parametrize("is_held", [False, True])
def test_a_result_counts_at_the_design_that_was_made(campaign_of, tmp_path, command, is_held):
    planner = Planner(campaign_of(**ONE), out=(run := tmp_path / "run"))
    (job,) = planner.ask()
    if not is_held:
        planner.close()
    code, _, said = command("tell", run, job.id, "f=3", "a=0.125")
    assert code == 2 and "add --as-made" in said
    assert command("tell", run, job.id, "f=3", "a=0.125", "--as-made")[0] == 0
    assert not is_held or planner.spent == 1
    planner.close()
    (entry,) = json.loads(command("front", run, "--json")[1])
    assert entry["x"] == job.x | {"a": 0.125} and entry["values"] == {"f": 3}
    assert not economy(read_history(run)).skipped


def test_a_measured_deviation_weighs_its_observation(write):
    def prediction(doubt):
        rows = [f"{a},{a},{1 + a},0.01" for a in (0, 0.2, 0.4, 0.6, 0.8, 1)]
        write("data.csv", "\n".join(["a,b,f,f_sd", *rows, f"0.5,0.5,2.5,{doubt}"]))
        text = small(
            objectives={"f": {"goal": "minimize", "noise": "f_sd"}},
            oracles={"o": {"manual": True, "outputs": ["f", "f_sd"]}},
            initial={"data": "data.csv"},
        )
        result = Planner(load_campaign(write("c.yaml", text))).result()
        return result.predict({"a": 0.5, "b": 0.5}).predicted_f[0]

    assert prediction(3) == pytest.approx(1.5, abs=0.05) and prediction(0.01) > 1.6


def test_a_source_that_lacks_a_variable_spoils_no_other(campaign_of, write):
    lines = table_of(write, lambda x: bowl(x)["f"]).read_text().splitlines()
    write("poor.csv", "\n".join(["a,b,c,other,f", *lines[1:]]))
    _, result = best_after(campaign_of, 8, related=["old.csv", "poor.csv"])
    exact = result._analysed().analysis["sources"][0]
    assert exact["believed"] and exact["correlation"] > 0.9


def test_a_source_beyond_the_bounds_is_refused(campaign_of, write):
    write("far.csv", "a,b,f\n30,40,1\n50,20,2\n")
    with pytest.raises(InputError, match="check its units"):
        Planner(campaign_of(initial={"related": ["far.csv"]}, **ONE))


def test_a_row_of_averages_is_no_design(campaign_of, write):
    write("data.csv", "run,a,b,f\n1,0,0,3\n2,1,1,2\nAverage,0.5,0.5,2.5\nMin:,0,0,2\n")
    with pytest.warns(UserWarning, match="sums up other rows"):
        planner = Planner(campaign_of(initial={"data": "data.csv"}, **ONE))
    assert len(planner.result().evaluations()) == 2


def test_a_sheet_as_made_keeps_a_rounded_value_and_refuses_a_negative_deviation(
    campaign_of, write, tmp_path, command
):
    oracles = {"o": {"manual": True, "outputs": ["f", "sd"]}}
    campaign = campaign_of(objectives={"f": {"goal": "minimize", "noise": "sd"}}, oracles=oracles)
    with Planner(campaign, out=(run := tmp_path / "run")) as planner:
        (job,) = planner.ask()
    assert "cannot be -1" in command("tell", run, job.id, "f=3", "sd=-1")[2]
    made = round(job.x["a"], 2)
    sheet = write("sheet.csv", f"job,a,b,f,sd\n{job.id},{made},{job.x['b']},3,0.5\n")
    assert f"made with a = {made}," in command("tell", run, "--from", sheet, "--as-made")[2]
    assert list(load_result(run).evaluations().query("status == 'done'").a) == [made]
