"""BoTorch both ways: its models under our strategies, and our model as one of its own."""

import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.acquisition.multi_objective import qNoisyExpectedHypervolumeImprovement
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf

from orchestrator import CampaignError, InputError, Planner, load_campaign, load_result
from orchestrator.model.botorch.builders import multitask_gp
from orchestrator.model.botorch.export import Axis, CampaignModel
from orchestrator.model.botorch.surrogate import BotorchPosterior
from orchestrator.model.interface import Fitted
from orchestrator.model.posterior import NativePosterior
from orchestrator.model.scaling import Units, Warp
from orchestrator.observations import Observations
from tests.model.test_family import STRUCTURES, Dense
from tests.model.test_posterior import POINTS, PRIORS, QUERIES, TARGETS, dense, each_prior
from tests.support import ROOT, drive, stored_run, trade_off

UNIT = Axis(np.array([0.0, 1.0]), np.array([[0.0], [1.0]]), False, (0, 1))
RIG = {"sim": {"manual": True, "outputs": ["f1", "f2"]}}
SEPARATE = """
from botorch.models import ModelListGP, SingleTaskGP

def build(train_X, train_Y):
    assert 0 <= train_X.min() and train_X.max() <= 1 and train_Y.nanmean(0).abs().max() < 1e-6
    return ModelListGP(*(SingleTaskGP(train_X[y == y], y[y == y, None]) for y in train_Y.T))
"""


def exported(posterior):
    """On the latent scale."""
    count = posterior.targets.shape[1]
    units = Units(np.zeros(count), *np.ones((5, count)))
    columns = {str(column): column for column in range(count)}
    return CampaignModel(
        Fitted(units, [Warp()] * count, posterior), dict.fromkeys("ab", UNIT), columns
    )


def assert_agreement(native, queries, expected):
    x = torch.tensor(queries, requires_grad=True)
    found = exported(native).posterior(x)
    np.testing.assert_allclose(found.mean.detach().ravel(), expected[0], atol=1e-6)
    np.testing.assert_allclose(found.covariance_matrix.detach(), expected[1], atol=1e-6)
    for values, gradients in zip(
        (found.mean, found.variance.sqrt()), native.gradients(queries)[2:], strict=True
    ):
        for column, value in enumerate(values.T):
            (gradient,) = torch.autograd.grad(value.sum(), x, retain_graph=True)
            yield gradient, gradients[:, column]


@each_prior
def test_the_gpytorch_form_agrees_in_mean_covariance_and_gradient(blocks):
    native = NativePosterior(blocks, Observations.exact(POINTS, TARGETS))
    for found, expected in assert_agreement(native, QUERIES, dense(blocks, QUERIES)):
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gpytorch_form_agrees_over_cases_and_stand_ins(structure):
    family = Dense(STRUCTURES[structure])
    for found, differences in assert_agreement(
        family.posterior, family.queries, family.at_queries()
    ):
        np.testing.assert_allclose(found, differences, atol=1e-3)


def test_the_adapter_predicts_and_fantasises_as_the_native_model_that_it_wraps():
    native = NativePosterior(PRIORS["lmc"], Observations.exact(POINTS, TARGETS))
    adapter = BotorchPosterior("m", exported(native), POINTS, TARGETS)
    cells, grid = np.eye(3, dtype=bool), np.random.default_rng(0).random((200, 2))
    pairs = [
        (native, adapter),
        [
            p.fantasised(QUERIES, cells).fantasised(grid[:3], ~cells, True)
            for p in (native, adapter)
        ],
    ]
    for expected, found in pairs:
        np.testing.assert_allclose(found.predict(grid), expected.predict(grid), atol=1e-6)
        np.testing.assert_allclose(
            found.covariance(grid[9]), expected.covariance(grid[9]), atol=1e-6
        )


def test_the_adapters_sample_paths_have_the_posteriors_moments():
    adapter = BotorchPosterior(
        "m",
        exported(NativePosterior(PRIORS["icm"], Observations.exact(POINTS, TARGETS))),
        POINTS,
        TARGETS,
    )
    rng, (mean, std) = np.random.default_rng(0), adapter.predict(QUERIES)
    scores = np.array([(adapter.sample_path(rng)(QUERIES) - mean) / std for _ in range(40)])
    assert abs(scores.mean()) < 0.3 and 0.75 < scores.std() < 1.25


@pytest.mark.parametrize("kind", ["multitask", "list"])
def test_each_output_keeps_its_variance_however_the_model_orders_them(kind):
    x, y = torch.tensor(POINTS), torch.tensor(TARGETS)
    separate = (SingleTaskGP(x[c == c], c[c == c, None]) for c in y.T)
    model = multitask_gp(x, y) if kind == "multitask" else ModelListGP(*separate)
    std = BotorchPosterior("m", model, POINTS, TARGETS).predict(QUERIES)[1]
    np.testing.assert_allclose(
        std**2, model.posterior(torch.tensor(QUERIES)).variance.detach(), atol=1e-8
    )


@pytest.mark.filterwarnings("ignore:qNoisyExpected")  # its log form compiles C++ for a minute
def test_a_runs_model_is_in_the_users_units_and_can_be_optimised(campaign_of, tmp_path):
    variables = {
        "a": {"min": 1, "max": 100, "log": True},
        "n": {"min": 2, "max": 9, "type": "int"},
        "t": {"values": [1, 2, 5]},
        "m": {"choices": ["steel", "brass"]},
    }

    def simulate(job):
        a, n, t, m = job.x.values()
        return {"f1": 50 * a**2 / (n * t), "f2": n + t - np.log(a) + (m == "brass")}

    campaign = campaign_of(
        variables=variables, oracles=RIG, initial={"designs": 14}, budget={"cost": 14}
    )
    result = load_result(stored_run(campaign, tmp_path / "run", simulate))
    model, x = result.model(), torch.tensor([[7.0, 3, 2, 1], [60, 9, 5, 0]])
    told = result.predict(
        [{"a": 7, "n": 3, "t": 2, "m": "brass"}, {"a": 60, "n": 9, "t": 5, "m": "steel"}]
    )
    assert model.outputs == ["f1", "f2"] and model.bounds.tolist() == [[1, 2, 1, 0], [100, 9, 5, 1]]
    np.testing.assert_allclose(
        model.posterior(x).mean, told[["predicted_f1", "predicted_f2"]], rtol=1e-5
    )
    with pytest.raises(ValueError, match="m is the index of a choice, from 0 to 1"):
        model.posterior(x + 1)
    torch.save(model, tmp_path / "model.pt")
    loaded = torch.load(tmp_path / "model.pt", weights_only=False)
    torch.testing.assert_close(loaded.posterior(x).mean, model.posterior(x).mean)
    torch.manual_seed(0)
    least_f2 = ScalarizedPosteriorTransform(torch.tensor([0.0, -1.0]).double())
    single = LogExpectedImprovement(model, best_f=-3.0, posterior_transform=least_f2)
    both = qNoisyExpectedHypervolumeImprovement(model, [0.0, -9.0], x.double(), cache_root=False)
    for acquisition in (both, single):
        best, value = optimize_acqf(acquisition, model.bounds, 1, 2, 16, options={"maxiter": 15})
        assert value.isfinite()
    assert model.posterior(best).mean[0, 1] < 3


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("model", ["botorch", {"python": "mine.py:build"}], ids=["botorch", "mine"])
def test_either_preset_finds_the_front_with_either_model(campaign_of, write, preset, model):
    write("mine.py", SEPARATE)
    strategy = {"preset": preset, "model": model}
    planner = Planner(
        campaign_of(oracles=RIG, strategy=strategy, initial={"designs": 6}, budget={"cost": 10})
    )
    chosen = [job.x["b"] for job in drive(planner, trade_off)[6:]]
    assert planner.spent == 10 and np.median(chosen) < 0.25


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", r"mine.py:build failed at mine.py:3: ZeroDivisionError"),
        ("return SingleTaskGP(X, -Y)", "train_Y's scale and sign"),
        ("return SingleTaskGP(X, 100 * Y + 500)", "train_Y's scale and sign"),
        ("pass", "it returned NoneType, not a BoTorch model"),
        ("return SingleTaskGP(X, Y[:, :1])", r"has the shape \(1, 1\), not \(1, 2\)"),
    ],
)
def test_a_broken_model_is_named_and_loses_nothing(campaign_of, write, body, cause):
    write("mine.py", f"from botorch.models import SingleTaskGP\ndef build(X, Y):\n    {body}\n")
    planner = Planner(campaign_of(oracles=RIG, strategy={"model": {"python": "mine.py:build"}}))
    for _ in range(2):
        with pytest.raises(CampaignError, match=cause):
            drive(planner, trade_off)
    assert planner.spent == 4 and planner.front
    write("mine.py", SEPARATE)
    assert planner.ask()


def test_a_missing_model_is_refused_before_anything_is_paid(campaign_of, write, command):
    write("mine.py", SEPARATE)
    campaign = campaign_of(oracles=RIG, strategy={"model": {"python": "mine.py:bild"}})
    with pytest.raises(InputError, match="did you mean 'build'"):
        Planner(campaign)
    code, _, said = command("check", campaign.file)
    assert code and "does not define bild" in said


def test_the_manuals_model_copes_with_cases_that_have_not_run(campaign_of, write):
    write("mine.py", (ROOT / "docs/models.md").read_text().split("```python")[3].split("```")[0])
    campaign = campaign_of(
        objectives={"f1": "minimize"},
        cases={"loads": {"k": list(range(1, 9))}},
        oracles={"sim": {"manual": True, "outputs": ["f1"], "cases": "loads"}},
        strategy={"model": {"python": "mine.py:build"}},
        initial={"designs": 2},
    )
    planner = Planner(campaign)
    for _ in range(5):
        (job,) = planner.ask()
        planner.tell(job, job.x["k"] * job.x["a"])
    assert planner.spent == 5


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("botorhc", "did you mean 'botorch'"),
        ("mine.py:build", "write {python: mine.py:build}"),
        ({"python": "mine.py"}, "write file.py:name"),
        ({"pyton": "mine.py:build"}, "python"),
    ],
)
def test_a_misnamed_model_is_refused(campaign_of, model, cause):
    with pytest.raises(InputError, match=f"strategy.model.*{cause}"):
        campaign_of(strategy={"model": model})


def test_the_custom_kernel_balances_the_rotor(monkeypatch):
    monkeypatch.syspath_prepend(folder := ROOT / "examples/custom_kernel")
    from rotor import vibration

    planner = Planner(load_campaign(folder / "campaign.yaml"))
    drive(planner, vibration)
    assert min(entry["values"]["vibration"] for entry in planner.front) < 0.4
