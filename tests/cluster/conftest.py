"""A real multi-node Ray cluster, in network and process namespaces of its own."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from tests.support import ORCHESTRATOR, until

ADDRESS = "127.0.0.1:6379"
COMMANDS = [
    "initialization",
    "setup",
    "head_setup",
    "worker_setup",
    "head_start_ray",
    "worker_start_ray",
]
SLOW_PROVIDER = """
import time
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider

class Provider(FakeMultiNodeProvider):
    def create_node_with_resources_and_labels(self, *arguments, **options):
        time.sleep(8)
        return super().create_node_with_resources_and_labels(*arguments, **options)
"""
OWN_PROCESSES = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]


class Cluster:
    """Drivers see `private`; no node does. Everyone sees `public`."""

    def __init__(self):
        self.root = Path(tempfile.mkdtemp(prefix="ray", dir="/tmp"))
        self.private, self.public, home = (
            self.root / name for name in ("private", "public", "home")
        )
        for folder in (self.private, self.public, home):
            folder.mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        self.token, self._started = secrets.token_hex(32), []
        self._env = os.environ | {
            "HOME": str(home),
            "RAY_TMPDIR": str(self.root),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": self.token,
            "RAY_USAGE_STATS_ENABLED": "0",
            # A dead node is noticed in seconds.
            "RAY_health_check_period_ms": "500",
        }
        hold = "ip link set lo up && hostname localhost && echo up && exec cat"
        command = ["unshare", "--net", "--uts", "sh", "-c", hold]
        self._network = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._network.stdout.readline() == b"up\n"

    def spawn(self, *command, log="log"):
        inside = [
            "nsenter",
            "--target",
            str(self._network.pid),
            "--net",
            "--uts",
            *map(str, command),
        ]
        with (self.root / log).open("a") as file:
            self._started.append(
                psutil.Popen(inside, env=self._env, cwd=self.public, stdout=file, stderr=file)
            )
        return self._started[-1]

    def add_node(self, name, *options, cpus=0, **resources):
        """Killing the process that is returned kills the whole node."""
        start = f'mount -t tmpfs none {self.private} && NODE={name} exec ray start --block "$@"'
        base = 20_000 + 200 * len(self._started)
        options = options or ["--address", ADDRESS]
        node = self.spawn(
            *OWN_PROCESSES, "sh", "-c", start, "_", *options,
            "--node-ip-address=127.0.0.1", f"--num-cpus={cpus}",
            f"--resources={json.dumps(resources)}",
            f"--min-worker-port={base}", f"--max-worker-port={base + 199}",
            "--dashboard-agent-listen-port=0", "--object-store-memory=100000000",
            log=f"{name}.log",
        )  # fmt: skip
        until(
            lambda: (
                "Ray runtime started" in (log := (self.root / f"{name}.log").read_text())
                or (node.poll() and pytest.fail(log))
            )
        )
        return node

    def add_head(self, *options):
        self.add_node(
            "head", "--head", "--include-dashboard=false", f"--temp-dir={self.root}/t", *options
        )

    def add_autoscaling_head(self, **resources):
        """Ray's own autoscaler, with the provider that starts local processes as nodes."""
        from ray.autoscaler._private.fake_multi_node import node_provider as fake

        head = fake.FAKE_HEAD_NODE_ID
        config = {
            "cluster_name": "local",
            "max_workers": 1,
            "provider": {
                "type": "external",
                "module": "slow.Provider",
                "head_node_id": head,
                **dict.fromkeys(["use_node_id_as_ip", "launch_multiple"], True),
                **dict.fromkeys(["disable_node_updaters", "disable_launch_config_check"], True),
            },
            "head_node_type": "ray.head.default",
            "available_node_types": {
                "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
                "bench": {"resources": resources, "node_config": {}, "max_workers": 1},
            },
            "auth": {},
            "file_mounts": {},
            "idle_timeout_minutes": 5,
            "cluster_synced_files": [],
            **{f"{when}_commands": [] for when in COMMANDS},
        }
        (self.root / "autoscaling.json").write_text(json.dumps(config))
        ids = dict.fromkeys(["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], head)
        (self.root / "slow.py").write_text(SLOW_PROVIDER)
        before = self._env
        self._env = before | ids | {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1"}
        self._env["PYTHONPATH"] = str(self.root)
        self.add_head(f"--autoscaling-config={self.root}/autoscaling.json")
        self._env = before

    def run(self, file, out, *options):
        return self.spawn(
            *ORCHESTRATOR,
            "run",
            file,
            "--out",
            out,
            "--address",
            ADDRESS,
            *options,
            log=f"{out.name}.log",
        )

    def actors(self):
        code = f"import ray; ray.init('{ADDRESS}')\n"
        code += "print('actors', len(ray.util.list_named_actors(True)))"
        assert self.spawn(sys.executable, "-c", code, log="actors.log").wait() == 0
        return int((self.root / "actors.log").read_text().rpartition("actors ")[2].split()[0])

    def close(self):
        for process in reversed(self._started):
            with suppress(psutil.NoSuchProcess):
                process.kill()
                process.wait()
        self._network.communicate()
        shutil.rmtree(self.root, ignore_errors=True)


@pytest.fixture
def empty_cluster():
    if os.getuid() != 0 or not (shutil.which("ip") and shutil.which("nsenter")):
        pytest.skip("needs root, ip and nsenter, to give Ray a network of its own")
    with closing(Cluster()) as cluster:
        yield cluster


@pytest.fixture
def cluster(empty_cluster):
    empty_cluster.add_head()
    return empty_cluster
