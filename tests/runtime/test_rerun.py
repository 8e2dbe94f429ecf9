"""A copied run is run again from the files that it has kept."""

import hashlib
import json
import os
import shutil
import zipfile

import pytest
import yaml

from orchestrator import Planner
from tests.support import cli, drive, succeeds, trade_off

CAMPAIGN = {
    "variables": {"a": [0, 1]},
    "objectives": {"mass": "minimize", "sag": {"goal": "minimize", "noise": 0.01}},
    "constraints": {"price": {"max": 9}},
    "shared": {"press": 1},
    "oracles": {
        "mesh": {
            "command": "sh mesh.sh",
            "templates": ["deck.in"],
            "links": ["big.bin"],
            "passes": ["mesh.out"],
            "env": {"LICENCE_TOKEN": "made-up-token", "LEVEL": "2"},
            "outputs": {"mass": {"regex": r"mass (\S+)"}},
        },
        "solve": {
            "command": "solver",
            "needs": ["mesh"],
            "holds": ["press"],
            "outputs": {"sag": {"regex": r"sag (\S+)"}},
        },
        "buy": {"python": "shop.py:price", "outputs": ["price"]},
    },
    "initial": {"try": [{"a": 0.25}, {"a": 0.75}]},
    "budget": {"cost": 6},
}
FILES = {
    "deck.in": "{{ a }}\n",
    "mesh.sh": 'test -s big.bin && cp deck.in mesh.out && echo "mass $(cat deck.in)$LEVEL"\n',
    "shop.py": "import pathlib\n"
    "def price(x): return x['a'] + float(pathlib.Path(__file__).with_name('rate').read_text())\n",
    "rate": "2",
    "big.bin": "x" * 2_000_000,
}
SOLVER = "#!/bin/sh\nawk '{{ print \"sag\", {} - $1 }}' mesh.out\n"


def contents(run):
    files = (path for path in run.rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


@pytest.mark.full
def test_a_copied_run_is_rerun_without_its_folder_and_a_changed_solver_is_named(write, tmp_path):
    for name, text in FILES.items():
        write(f"study/{name}", text)
    (solver := write("bin/solver", SOLVER.format(1))).chmod(0o755)
    env = os.environ | {"PATH": f"{solver.parent}:{os.environ['PATH']}"}
    said = succeeds("run", write("study/c.yaml", CAMPAIGN), "--out", tmp_path / "run", env=env)
    assert "Recommended: design" in said and "Runs skipped: 0; shared: 0; pruned: 0" in said
    run = shutil.move(tmp_path / "run", tmp_path / "copy")
    (tmp_path / "disk").mkdir()
    shutil.move(tmp_path / "study/big.bin", tmp_path / "disk")
    shutil.rmtree(tmp_path / "study")
    before = contents(run)
    assert not any(b"made-up-token" in path.read_bytes() for path in before)

    def rerun(*words, answer="y\n"):
        done = cli("rerun", run, *words, env=env | {"TMPDIR": str(tmp_path)}, input=answer)
        return done.returncode, done.stdout + done.stderr

    assert "solve holds press; answer yes" in rerun(answer="")[1]
    assert "only a checksum of big.bin" in rerun()[1]
    inputs = ["--inputs", tmp_path / "disk"]
    assert "LICENCE_TOKEN=VALUE" in rerun(*inputs)[1]
    env["LICENCE_TOKEN"] = "made-up-token"
    solver.write_text(SOLVER.format(1.02))  # That is within the noise.
    code, said = rerun(*inputs)
    assert code == 0 and "All 6 values are as stored" in said, said
    solver.write_text(SOLVER.format(1.5))
    code, said = rerun("2", "--yes", *inputs, answer="")
    assert code == 1 and "1 of 3 values have moved: sag" in said
    assert contents(run) == before

    succeeds("bundle", run, 1, "--to", tmp_path / "one.zip")
    with zipfile.ZipFile(tmp_path / "one.zip") as archive:
        design, inputs, software = (
            json.loads(archive.read(f"{name}.json")) for name in ("design", "inputs", "software")
        )
        assert yaml.safe_load(archive.read("campaign.yaml"))["budget"] == {"cost": 6}
        assert any(name.endswith("/shop.py") for name in archive.namelist())
    assert design["limits"] == {"price": {"max": 9}} and len(software) == 3
    assert list(inputs["buy"]) == ["rate"]
    assert inputs["mesh"] == {"big.bin": hashlib.sha256(FILES["big.bin"].encode()).hexdigest()}
    assert all("numpy==" in own["packages"] and own["host"] for own in software.values())


def test_a_run_that_kept_no_files_is_refused(campaign_of, tmp_path, command):
    with Planner(campaign_of(budget={"cost": 4}), out=tmp_path / "run") as planner:
        drive(planner, trade_off)
    code, _, said = command("rerun", tmp_path / "run")
    assert code == 2 and "kept no files" in said
