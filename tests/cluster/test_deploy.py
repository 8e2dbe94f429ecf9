import json
import os
import subprocess
import sys
import zipfile
from importlib.metadata import version
from importlib.resources import files

import jsonschema
import kubernetes_validate
import pytest
import yaml

from orchestrator.runtime.executors.ray.placement import Supply
from tests.cluster.hosts import on_hosts
from tests.support import ROOT, needs

DEPLOY = ROOT / "deploy"


@needs("sshd", "rsync", "ip")
@pytest.mark.skipif(os.getuid() != 0, reason="needs root, for sshd and a network of its own")
@pytest.mark.timeout(700)
def test_the_documented_commands_run_each_job_once_on_three_hosts_through_a_cut(tmp_path):
    command = sys.executable, "-m", "tests.cluster.outage"
    done = on_hosts(tmp_path, *command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-4000:]


def test_setting_up_a_node_again_installs_a_wheel_that_was_rebuilt(write, tmp_path):
    """Both cluster files have the same command. A wheel of one module stands in for ours."""
    (command,) = {
        command
        for name in ("aws.yaml", "on-premises.yaml")
        for command in yaml.safe_load((DEPLOY / name).read_text())["head_setup_commands"]
        if ".whl" in command
    }
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    folder = write("oracle-orchestrator/constraints.txt", "").parent
    for build in ("old", "new"):
        with zipfile.ZipFile(folder / "probe-1-py3-none-any.whl", "w") as wheel:
            wheel.writestr("probe.py", f"print({build!r})")
            wheel.writestr(
                "probe-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: probe\nVersion: 1"
            )
            wheel.writestr("probe-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
            wheel.writestr("probe-1.dist-info/RECORD", "")
        env = os.environ | {"HOME": str(tmp_path), "PIP_NO_INDEX": "1"}
        subprocess.run(["bash", "-c", command], env=env, check=True)
    assert subprocess.check_output([tmp_path / "venv/bin/python", "-m", "probe"]) == b"new\n"


@pytest.mark.parametrize("name", ["aws.yaml", "on-premises.yaml"])
def test_a_cluster_file_fits_rays_schema(name):
    schema = json.loads((files("ray") / "autoscaler/ray-schema.json").read_text())
    cluster = yaml.safe_load((DEPLOY / name).read_text())
    jsonschema.validate(cluster, schema)
    assert "~/.ray/auth_token" in cluster["file_mounts"]


def test_the_rayjobs_pods_and_volume_fit_kubernetes_schemas():
    claim, job = yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}} | group["template"]
        for group in [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    ]
    for resource in [claim, *pods]:
        kubernetes_validate.validate(resource, "1.34", strict=True)
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    mount = pods[0]["spec"]["containers"][0]["volumeMounts"][0]["mountPath"]
    assert f"--out {mount}/" in job["spec"]["entrypoint"]


def test_a_demand_must_fit_on_one_node():
    supply = Supply([{"CPU": 4}, {"rig": 1}], growing=False)
    assert supply.has({"CPU": 4}) and not supply.has({"CPU": 1, "rig": 1})
    assert supply.lacking({"CPU": 1, "licence": 1}) == "1 licence"
