import importlib.util
import json
import re
import runpy
import shutil
import subprocess
import sys

import pytest

from orchestrator import Planner, load_campaign, load_result
from orchestrator.store.reading import read_history
from tests.support import ROOT, drive, needs, succeeds, until

EXAMPLES = ROOT / "examples"


@needs("ngspice")
def test_the_amplifiers_front_is_reproduced_by_ngspice(tmp_path):
    succeeds(
        "run",
        EXAMPLES / "amplifier/campaign.yaml",
        "--out",
        tmp_path / "run",
        "--set",
        "budget.cost=84",
    )
    front = json.loads(succeeds("front", tmp_path / "run", "--json"))
    assert front
    for entry in front:
        for source in [*EXAMPLES.glob("amplifier/*.cir"), EXAMPLES / "amplifier/circuit.inc"]:
            text = source.read_text()
            for name, value in (entry["x"] | {"supply": 5, "beta": 180, "temperature": 27}).items():
                text = text.replace(f"{{{{ {name} }}}}", repr(value))
            (tmp_path / source.name).write_text(text)
        printed = "".join(
            subprocess.check_output(["ngspice", "-b", deck], cwd=tmp_path, text=True).replace(
                "inoise_total", "noise"
            )
            for deck in ("op.cir", "ac.cir", "noise.cir")
        )
        again = {
            name: float(re.search(rf"^{name} *= *(\S+)", printed, re.M)[1])
            for name in entry["values"]
        }
        assert again == entry["values"]
        assert (
            again["bandwidth"] >= 5e6 and 1.2 <= again["vout"] <= 3.2 and again["noise"] <= 6.5e-6
        )


@needs("ccx")
def test_the_bracket_is_verified_under_every_load_by_the_fine_mesh(tmp_path):
    changes = ["--set", "budget.cost=190", "--set", "constants.divisions=2"]
    succeeds("run", EXAMPLES / "bracket/loads.yaml", "--out", tmp_path / "run", *changes)
    result = load_result(tmp_path / "run")
    jobs = result.evaluations().query("status == 'done'")
    assert (
        result.front and (jobs.narrowest >= 8).all() and jobs.design.nunique() > len(result.front)
    )
    for entry in result.front:
        own = jobs[(jobs.design == entry["design"]) & (jobs.oracle == "static")].set_index("case")
        assert len(own) == 12 and entry["values"]["safety"] == own.safety.min() >= 2
        job = own.job[entry["worst_case"]["safety"]]
        (table,) = (tmp_path / "run/jobs").glob(f"{job:05}-*/bracket.dat")
        rows = [line.split() for line in table.read_text().splitlines()]
        peak = max(abs(float(row[2])) for row in rows if len(row) == 8 and row[0].isdigit())
        strength = {"steel": 355, "aluminium": 240, "titanium": 830}[entry["x"]["material"]]
        assert entry["values"]["safety"] == pytest.approx(strength / peak)


@pytest.mark.skipif(not importlib.util.find_spec("neuralfoil"), reason="needs the airfoil extra")
def test_the_airfoil_example_finds_a_feasible_section(tmp_path):
    succeeds(
        "run",
        EXAMPLES / "airfoil/campaign.yaml",
        "--out",
        tmp_path / "run",
        "--set",
        "budget.cost=64",
    )
    front = load_result(tmp_path / "run").front_frame()
    assert len(front) and (front.thickness >= 0.12).all() and (front.lift_landing >= 1.35).all()


@pytest.mark.full
def test_the_rig_example_takes_answers_with_and_without_its_driver(launch, command, tmp_path):
    run, arguments = (
        tmp_path / "run",
        (EXAMPLES / "test_rig/campaign.yaml", "--set", "budget.cost=24"),
    )

    def answer_all():
        for job in json.loads(command("pending", run, "--json")[1] or "[]"):
            assert (
                command("tell", run, job["job"], f"loudness={30 + job['x']['speed'] / 80}")[0] == 0
            )

    driver = launch(*arguments)
    until(lambda: read_history(run).results >= 2)
    command("stop", run)
    assert driver.wait() == 0
    before = read_history(run).spent
    answer_all()
    assert read_history(run).spent == before + 6

    driver = launch(*arguments)
    until(lambda: answer_all() or driver.poll() is not None)
    assert driver.returncode == 0 and load_result(run).front[0]["values"]["loudness"] <= 60
    for log in (run / "workers").iterdir():
        assert log.read_text() == "connected to /dev/ttyUSB0\nfan stopped, disconnected\n"


@needs("git")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, route):
    """The dependencies are borrowed from this environment, so that nothing is downloaded."""
    source = tmp_path / "source"
    for name in ("orchestrator", "oracles"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)

    def call(*command, cwd=tmp_path):
        done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    call(sys.executable, "-m", "venv", "--without-pip", "venv")
    borrowed = [path for path in sys.path if path.endswith("site-packages")]
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(borrowed)
    )
    pip = [
        "venv/bin/python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
    ]
    if route == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
        call(*pip, *source.glob("dist/*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "source"]):
            call("git", *step, cwd=source)
        call(*pip, f"git+file://{source}")
    shutil.rmtree(source)
    assert str(tmp_path) in call("venv/bin/python", "-c", "import oracles; print(oracles.__file__)")
    call("venv/bin/orchestrator", "init")
    assert "report:" in call(
        "venv/bin/orchestrator", "run", "campaign.yaml", "--set", "budget.cost=8"
    )


@needs("ccx")
def test_the_hardening_example_finds_the_values_that_made_its_data(tmp_path):
    succeeds("run", EXAMPLES / "hardening/campaign.yaml", "--out", tmp_path / "run")
    result = load_result(tmp_path / "run")
    found, truth = result.identifiability(), [245, 95, 28, 310]
    assert result.front[0]["values"]["misfit"] < 12  # the noise
    assert ((found.low < truth) & (truth < found.high)).all()
    assert found.high[0] - found.low[0] < 10 and "slope" in found.trades_with[1]


@needs("ngspice")
def test_the_filters_front_meets_its_mask(tmp_path):
    changes = ["--set", "budget.cost=20"]
    succeeds("run", EXAMPLES / "filter/campaign.yaml", "--out", tmp_path / "run", *changes)
    result = load_result(tmp_path / "run")
    assert len(result.front) > 2
    for entry in result.front:
        gain = result.curve(entry, "gain").set_index("frequency").gain
        assert len(gain) == 161 and gain[:9e5].min() > -1.55 and gain[2e6:].max() < -22


@needs("simpleFoam")
def test_the_diffuser_meets_its_target_and_restarts_save_iterations(tmp_path):
    succeeds("run", EXAMPLES / "diffuser/campaign.yaml", "--out", tmp_path / "run")
    result = load_result(tmp_path / "run")
    jobs = result.evaluations().query("status == 'done'")
    assert list(result.front[0]["x"].values()) == pytest.approx([1.25, 1.45, 1.9], abs=0.05)
    assert jobs.restarted_from[1:].notna().all() and jobs.steps[-3:].max() < jobs.steps[0]

    harsh = ["oracles.flow.constants.iterations=30", "oracles.flow.retries=[{iterations: 400}]"]
    harsh.append("oracles.flow.fail_if=residual > 1e9")  # or it would race with succeed_on
    changes = [word for change in [*harsh, "budget.cost=2"] for word in ("--set", change)]
    succeeds("run", EXAMPLES / "diffuser/campaign.yaml", "--out", tmp_path / "harsh", *changes)
    first, second = read_history(tmp_path / "harsh").attempts
    assert (first.status, second.status) == ("failed", "done") and "never says" in first.message


@needs("ccx")
def test_the_bracket_is_checked_at_its_tolerances(tmp_path):
    file = shutil.copytree(EXAMPLES / "bracket", tmp_path / "bracket") / "campaign.yaml"
    file.write_text(re.sub(r"(?m)^# (scatter|yield):", r"\1:", file.read_text()))
    succeeds("run", file, "--out", tmp_path / "run", "--set", "budget.cost=44")
    result = load_result(tmp_path / "run")
    parts = result.evaluations().query("scattered_from > 0 and status == 'done'")
    assert result.front and all(entry["yield"] >= 0.99 for entry in result.front)
    assert parts.down.min() < 2500 < parts.down.max()


@pytest.mark.full
def test_the_demo_ends_with_a_design_and_the_time_that_was_spared(tmp_path):
    demo = EXAMPLES / "demo/campaign.yaml"
    said = succeeds("run", demo, "--out", tmp_path / "run", "--set", "budget.cost=43")
    assert "Recommended: design" in said and "of simulator time). Every oracle at the same" in said
    assert said.splitlines()[-1] == f"report: {tmp_path / 'run/report.html'}"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_variant_builds_on_its_study(tmp_path):
    folder = shutil.copytree(EXAMPLES / "variant", tmp_path / "examples/variant")
    bend = runpy.run_path(folder / "tube.py")["bend"]
    for file, cost in (("study.yaml", 12), ("variant.yaml", 5)):
        campaign = load_campaign(folder / file, [f"budget.cost={cost}"])
        with Planner(campaign, out=tmp_path / "runs" / campaign.name) as planner:
            drive(planner, bend)
            front = planner.front
    assert front and all(own["values"] == bend(own["x"] | {"load": 2600}) for own in front)
