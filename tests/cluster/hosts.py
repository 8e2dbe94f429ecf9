"""A head and two worker hosts, which are set up and used by the manual's own commands.

A program that uses `Site` must be started by `on_hosts`. The workers' Python has only Ray.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil
import yaml
from packaging.requirements import Requirement

from orchestrator.errors import InputError
from orchestrator.store.reading import read_history
from tests.support import ROOT

ADDRESSES = {"head": "10.77.0.10", "w1": "10.77.0.11", "w2": "10.77.0.12"}
USER = 4242
SOLVER = """\
echo "start $ORCHESTRATOR_JOB $(hostname)" >> /mnt/journal
while [ -e /mnt/hold-$(hostname) ]; do sleep 0.2; done
sleep {{ seconds }}
echo {{ a }} > mesh.txt
echo "mass = {{ a }}"
echo "end $ORCHESTRATOR_JOB $(hostname)" >> /mnt/journal
"""
RIG = """\
import importlib.util, os, time

def note(event):
    with open("/mnt/journal", "a") as journal:
        print(event, os.environ.get("ORCHESTRATOR_JOB", 0), os.uname().nodename, file=journal)

class Rig:
    def evaluate(self, x):
        note("start")
        time.sleep(x["seconds"])
        found = {"sag": 1 - float(open("mesh.txt").read()) + x["b"]}
        found["has"] = [n for n in ("numpy", "orchestrator") if importlib.util.find_spec(n)]
        note("end")
        return found

    def close(self):
        note("close")
"""


def campaign(designs, seconds, **sections):
    """A command passes a file to a Python class. Only the worker hosts can run either."""
    mesh = {"command": "sh solve.sh", "templates": ["solve.sh"], "passes": ["mesh.txt"]}
    mesh |= {"outputs": {"mass": {"regex": r"mass = (\S+)"}}, "fail_if": "mass > 2"}
    rig = {"python": "rig.py:Rig", "needs": ["mesh"], "outputs": ["sag"]}
    pool = {"workers": 2, "resources": {"cpus": 0.1}}
    return {
        "name": "amplifier",
        "variables": {"a": [0, 1], "b": [0, 1]},
        "constants": {"seconds": seconds},
        "objectives": {"mass": "minimize", "sag": "minimize"},
        "oracles": {
            name: oracle | pool | {"resources": {"cpus": 0.1, name: 1}}
            for name, oracle in {"mesh": mesh, "rig": rig}.items()
        },
        "initial": {"designs": designs},
        "budget": {"cost": 2 * designs},
    } | sections


def on_hosts(folder, *command, **options):
    """Run a command on the laptop. `folder` must be empty."""
    _make_thin_environment(thin := folder / "thin")
    for name in ADDRESSES:
        (folder / name / "home").mkdir(parents=True)
        (folder / name / "home/venv").symlink_to(sys.prefix if name == "head" else thin)
        if name != "head":
            (folder / name / "home/resources.json").write_text('{"mesh": 1, "rig": 1}')
    shared = [sys.base_prefix, ROOT, os.path.realpath(sys.prefix), thin]
    environment = os.environ | {"SHARE": " ".join(map(str, shared))}
    script = ROOT / "tests/cluster/with_hosts.sh"
    return subprocess.run(
        ["bash", script, folder, *command],
        env=environment,
        stdin=subprocess.DEVNULL,
        cwd=ROOT,
        **options,
    )


def _make_thin_environment(folder):
    """Link in what `pip install ray[default]` would have installed."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    wanted, seen = [("ray", "default")], set()
    for name, extra in wanted:
        if (name, extra) not in seen:
            seen.add((name, extra))
            found = metadata.distribution(name)
            for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
                with suppress(FileExistsError):
                    (packages / top).symlink_to(found.locate_file(top))
            for need in map(Requirement, found.requires or ()):
                if not need.marker or need.marker.evaluate({"extra": extra}):
                    wanted += [(need.name, own) for own in need.extras or [""]]
    launcher = f"#!{folder}/bin/python\nfrom ray.scripts.scripts import main\nmain()\n"
    (folder / "bin/ray").write_text(launcher)
    (folder / "bin/ray").chmod(0o755)


class Site:
    def __init__(self, text):
        self.laptop = Path.home()
        self.root, self.campaign = self.laptop.parent, self.laptop / "examples/amplifier"
        self.run = self.root / "head/home/runs/amplifier"
        for folder in (self.campaign, self.laptop / "dist"):
            folder.mkdir(parents=True)
        (self.campaign / "campaign.yaml").write_text(yaml.safe_dump(text))
        (self.campaign / "solve.sh").write_text(SOLVER)
        (self.campaign / "rig.py").write_text(RIG)
        (self.root / "world/journal").touch()
        (self.root / "world/journal").chmod(0o666)
        shutil.copytree(ROOT / "deploy", self.laptop / "deploy")
        # These are the operator's edits. The hosts have their packages, and can fetch none.
        file = self.laptop / "deploy/on-premises.yaml"
        self.cluster = cluster = yaml.safe_load(file.read_text())
        head, *workers = ADDRESSES.values()
        cluster["provider"] |= {"head_ip": head, "worker_ips": workers}
        cluster["auth"]["ssh_user"] = "sim"
        cluster |= {f"{kind}setup_commands": [] for kind in ("", "head_", "worker_")}
        file.write_text(yaml.safe_dump(cluster))

    def documented(self, name, edit=lambda commands: commands):
        """Start the commands that docs/clusters.md has under this mark."""
        page = (ROOT / "docs/clusters.md").read_text()
        commands = re.search(rf"<!-- run: {name} -->\n```sh\n(.*?)```", page, re.DOTALL)[1]
        with (self.root / f"{name}.log").open("a") as log:
            return subprocess.Popen(
                ["bash", "-eux", "-c", edit(commands)], cwd=self.laptop, stdout=log, stderr=log
            )

    def log(self, name):
        return (self.root / f"{name}.log").read_text(errors="replace")

    def ssh(self, host, command):
        return subprocess.run(["ssh", host, command], capture_output=True, text=True)

    def cable(self, host, state):
        subprocess.run(["ip", "link", "set", f"to-{host}", state], check=True)

    def kill(self, host, pattern, most=None):
        """Send SIGKILL to the host's processes whose command lines match. Return how many."""
        listed = subprocess.check_output(["ip", "netns", "pids", host], text=True).split()
        killed = 0
        for number in map(int, listed):
            with suppress(psutil.Error):
                process = psutil.Process(number)
                is_meant = process.uids().real == USER and re.search(
                    pattern, " ".join(process.cmdline())
                )
                if is_meant and killed != most:
                    process.send_signal(signal.SIGKILL)
                    killed += 1
        return killed

    def start_ray(self, host):
        commands = "; ".join(self.cluster["worker_start_ray_commands"])
        return self.ssh(host, f"export RAY_HEAD_IP={ADDRESSES['head']}; {commands}")

    @property
    def journal(self):
        """Each line has an event, a job and a host."""
        return [line.split() for line in (self.root / "world/journal").read_text().splitlines()]

    def history(self):
        with suppress(InputError):
            return read_history(self.run)
        return None
