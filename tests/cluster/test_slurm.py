"""A batch job for each run, on a real Slurm of one node."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from orchestrator import load_result
from orchestrator.store.reading import read_history
from tests.runtime.watched import check_watched_run, watched_campaign
from tests.support import ORCHESTRATOR, ROOT, logged, needs, small, until

pytestmark = [
    needs("slurmctld", "slurmd", "sbatch", "munged", "ip", "nsenter"),
    pytest.mark.skipif(os.getuid() != 0, reason="needs root, for Slurm and a network of its own"),
]
# Job N runs until the file goN, or go, exists. On SIGTERM it lies.
SOLVER = """\
trap 'echo "f1 9 f2 9"; exit 0' TERM
echo "$ORCHESTRATOR_JOB $SLURM_JOB_ID" >> "$HERE/calls"
printf %s "$2" > word
while [ ! -e "$HERE/go$ORCHESTRATOR_JOB" ] && [ ! -e "$HERE/go" ]; do sleep 0.1; done
echo "f1 $1 f2 2"
"""
WORD = "$(touch x); `y` '\"\n#SBATCH --hold"
# Gets through to Slurm only once its driver is dead.
SLOW_SBATCH = """\
#!/bin/sh
if [ -e "{here}/slow" ]; then
  rm "{here}/slow"; while kill -0 $PPID 2>/dev/null; do sleep 0.1; done; sleep 6
fi
exec {sbatch} "$@"
"""


class Site:
    def __init__(self, folder):
        script = ["bash", ROOT / "tests/cluster/with_slurm.sh", "sh", "-c", "echo up; exec cat"]
        self._holder = psutil.Popen(script, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout.readline() == b"up\n"
        (inside,) = until(lambda: [p for p in self._holder.children(True) if p.name() == "cat"])
        self.folder, self.run = folder, folder / "run 100%j"
        self.environment = until(inside.environ)  # which is empty for a moment after exec
        self.environment["PATH"] = f"{folder}/bin:{self.environment['PATH']}"
        self._enter = ["nsenter", f"--target={inside.pid}", "--net", "--uts", "--pid", "--mount"]
        self._enter.append(f"--wd={folder}")

    def spawn(self, *command, **options):
        return psutil.Popen([*self._enter, *map(str, command)], env=self.environment, **options)

    def ask(self, *command):
        return self.spawn(*command, stdout=subprocess.PIPE, text=True).communicate()[0]

    def launch(self, file, *options):
        """The process to wait for, and the driver in it."""
        with (self.folder / "stderr").open("a") as log:
            outer = self.spawn(*ORCHESTRATOR, "run", file, "--out", self.run, *options, stderr=log)
        return outer, until(outer.children)[0]

    def calls(self, count):
        return logged(self.folder / "calls", count)

    def attempts(self):
        return read_history(self.run).attempts

    def close(self):
        with suppress(psutil.NoSuchProcess):
            self._holder.kill()
        self._holder.communicate()


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.close()


@pytest.fixture
def campaign(write, tmp_path):
    def campaign(jobs, **changes):
        write("solve.sh", SOLVER)
        oracle = {
            "command": ["sh", "solve.sh", "{{ a }}", "{{ word }}"],
            "env": {"HERE": str(tmp_path)},
            "outputs": {name: {"regex": rf"{name} (\S+)"} for name in ("f1", "f2")},
            "slurm": {"time": "10m", "cpus_per_task": 1, "comment": "a b; $c"},
            "workers": jobs,
        }
        sections = {"initial": {"designs": 20}, "constants": {"word": WORD}}
        return write(
            "c.yaml", small(oracles={"sim": oracle | changes}, budget={"cost": jobs}, **sections)
        )

    return campaign


def test_a_killed_drivers_jobs_are_taken_over_and_none_is_submitted_twice(site, campaign, write):
    """Job 1 ends without a driver, 2 runs on, 3 waits, and 4 was in the middle of its sbatch."""
    sbatch = SLOW_SBATCH.format(here=site.folder, sbatch=shutil.which("sbatch"))
    write("bin/sbatch", sbatch).chmod(0o755)
    file = campaign(5, slurm={"cpus-per-task": 4})
    outer, driver = site.launch(file, "--set", "oracles.sim.workers=3")

    def waiting():
        status = json.loads(site.ask(*ORCHESTRATOR, "status", site.run, "--json") or "null")
        return status and "Resources" in str(status) and status["oracles"]["sim"]

    site.calls(2)
    shown = until(waiting)
    assert (shown["busy"], shown["queued"]) == (2, 1)
    assert shown["batch"][2] == {"job": 3, "id": "3", "state": "queued", "reason": "Resources"}
    assert "queued in Slurm (Resources): 3" in site.ask(*ORCHESTRATOR, "status", site.run)
    assert not driver.children(recursive=True)  # no Ray, and no process for a job
    driver.send_signal(signal.SIGTERM)
    assert outer.wait() == 130 and "the Slurm jobs 1, 2, 3," in read_history(site.run).message

    write("slow", "")
    outer, driver = site.launch(file)
    until(lambda: not (site.folder / "slow").exists())
    driver.kill()
    outer.wait()
    write("go1", "")
    site.calls(3)
    outer, _ = site.launch(file)
    until(lambda: read_history(site.run).results == 1)
    write("go", "")
    assert outer.wait() == 0, (site.folder / "stderr").read_text()

    history = read_history(site.run)
    assert sorted(job for job, _ in site.calls(5)) == list("12345")
    assert len(site.ask("squeue", "-h", "-t", "all").splitlines()) == 5
    assert not site.ask("squeue", "-h") and not list(site.run.glob("batch/*"))
    assert [a.status for a in history.attempts] == ["done"] * 4 + ["lost", "done"]  # 5 never got in
    assert all(
        j.values == {"f1": history.designs[j.design - 1].x["a"], "f2": 2} for j in history.jobs
    )
    assert {path.read_text() for path in site.run.glob("jobs/*/word")} == {WORD}
    # The third waited for the first, and its time in the queue does not count.
    assert history.attempts[2].started >= history.attempts[0].finished


def test_each_way_in_which_slurm_ends_a_job_gives_its_reason(site, campaign):
    outer, driver = site.launch(campaign(9, workers=2))

    def ending(job, *command):
        """Of the job's running attempt, once the command has been given its id in Slurm."""

        def running():
            ids = site.ask("squeue", "-h", "-t", "R", "-o", "%i").split()
            return [id_ for own, id_ in site.calls(1) if own == str(job) and id_ in ids]

        id_ = until(running)[0]
        site.ask(*(word.format(id_) for word in command))
        return until(lambda: [a for a in site.attempts() if f"job {id_}:" in a.message])[0]

    found = ending(1, "scancel", "{}")
    assert found.status == "failed" and "scancel" in found.message
    found = ending(2, "sbatch", "-p", "urgent", "-c", "8", "-o", "/dev/null", "--wrap", "true")
    assert found.status == "lost" and "pre-empted" in found.message
    found = ending(2, "scontrol", "update", "job={}", "EndTime=now+2")
    assert found.status == "timed_out" and "time limit" in found.message
    found = ending(3, "scontrol", "update", "node=localhost", "state=down", "reason=test")
    assert found.status == "lost" and "node failed" in found.message

    until(lambda: len(site.ask("squeue", "-h", "-t", "PD").splitlines()) == 2)
    driver.send_signal(signal.SIGINT)
    assert outer.wait() == 130 and not site.ask("squeue", "-h", "-t", "PD,R")
    history = read_history(site.run)
    assert (history.spent, history.results) == (2, 0)
    assert sum("withdrawn before it started" in a.message for a in history.attempts) == 2


def test_a_refusal_is_named_and_an_absent_controller_is_waited_for(site, campaign, write):
    file = campaign(2, workers=1, timeout=300)
    assert site.launch(file, "--set", "oracles.sim.slurm.partition=none")[0].wait() == 1
    assert "invalid partition" in read_history(site.run).message.lower()

    site.ask("scontrol", "shutdown", "slurmctld")
    write("go", "")
    outer, _ = site.launch(file)
    until(lambda: "Unable to contact" in str(read_history(site.run).pools))
    site.spawn("slurmctld").wait()
    assert outer.wait() == 0 and len(site.calls(2)) == 2 == read_history(site.run).spent


@needs("ccx")
def test_the_brackets_mesh_feeds_two_analyses_in_the_queue(site):
    file = ROOT / "examples/bracket/workflow.yaml"
    changes = [f"oracles.{name}.slurm={{time: 10m}}" for name in ("static", "modes")]
    changes += ["budget.cost=10.5", "initial.designs=3", "oracles.modes.workers=3"]
    options = [word for change in changes for word in ("--set", change)]
    assert "modes: frequency = 132." in site.ask(*ORCHESTRATOR, "check", file, "--probe", *options)
    assert site.launch(file, *options)[0].wait() == 0, (site.folder / "stderr").read_text()
    jobs = load_result(site.run).evaluations()
    assert jobs.query("status == 'done'").groupby("oracle").size().tolist() == [3, 3, 3]
    for _, own in jobs.groupby("design"):
        meshes = {next(site.run.glob(f"jobs/{job:05}-*/mesh.inp")).read_text() for job in own.job}
        assert len(meshes) == 1


@needs("mpirun")
def test_in_an_allocation_a_simulator_has_an_mpi_slot_for_each_cpu_and_may_call_srun(site, write):
    mpirun = "mpirun --allow-run-as-root --mca oob_tcp_if_include lo -np 8 echo rank 1"
    oracle = {
        "steps": [mpirun, "srun -n 2 echo rank 1"],
        "outputs": {"f1": {"regex": "rank (1)", "take": "sum"}},
    }
    text = small(objectives={"f1": "minimize"}, oracles={"sim": oracle}, budget={"cost": 1})
    options = "--wait", "--nodes=1", "--output=job.log"
    job = site.spawn("sbatch", *options, ROOT / "deploy/slurm.sh", write("c.yaml", text), "run")
    assert job.wait() == 0, (site.folder / "job.log").read_text()[-4000:]
    assert load_result(site.folder / "run").front[0]["values"] == {"f1": 10}


def test_a_step_that_is_signalled_is_not_believed_and_a_suspended_job_keeps_its_time(
    site, campaign, write
):
    """The site's defaults would also keep the oracle's env from srun, and move Slurm's log."""
    site.environment |= {"SBATCH_EXPORT": "NONE", "SBATCH_ERROR": str(site.folder / "elsewhere")}
    command = ["srun", "/bin/sh", "solve.sh", "{{ a }}", "{{ word }}"]
    outer, _ = site.launch(campaign(1, command=command, slurm={"partition": "gentle"}, timeout=25))
    site.calls(1)
    site.ask(
        "sbatch", "-p", "urgent", "-c", "8", "-o", "/dev/null", "-e", "/dev/null", "--wrap", "true"
    )
    id_ = site.calls(2)[1][1]
    site.ask("scontrol", "suspend", id_)
    time.sleep(28)
    site.ask("scontrol", "resume", id_)
    time.sleep(1)
    write("go", "")
    assert outer.wait() == 0, (site.folder / "stderr").read_text()
    history = read_history(site.run)
    assert [attempt.status for attempt in history.attempts] == ["lost", "done"]
    assert (history.spent, history.jobs[0].values["f2"]) == (1, 2)
    assert not (site.folder / "elsewhere").exists()


def test_a_sites_own_sbatch_hides_no_job(site, campaign, write):
    """It prints a banner on both sides of the id, and gives each job a name of its own."""
    wrapper = f"""\
        #!/bin/bash
        echo "Welcome to cluster 7"
        {shutil.which("sbatch")} "${{@/#--job-name=*/--job-name=project-x}}" || exit
        echo "Your balance: 1200 hours"
        """
    write("bin/sbatch", wrapper).chmod(0o755)
    outer, _ = site.launch(campaign(2, slurm={"cpus-per-task": 8}))
    until(
        lambda: "'id': '2', 'state': 'queued', 'reason': 'Res" in str(read_history(site.run).pools)
    )
    site.ask(*ORCHESTRATOR, "stop", site.run)
    until(lambda: not site.ask("squeue", "-h", "-t", "PD"))
    write("go", "")
    assert outer.wait() == 0 and len(site.calls(1)) == 1 == read_history(site.run).results


def test_a_drained_partition_is_waited_for_and_a_hopeless_time_is_named(site, campaign, write):
    file = campaign(1, slurm={"partition": "brief", "time": "1h"})
    assert "can never start (PartitionTimeLimit)" in site.ask(
        *ORCHESTRATOR, "check", file, "--probe"
    )
    assert not site.ask("squeue", "-h", "-t", "PD")

    site.ask("scontrol", "update", "partition=all", "state=drain")
    write("go", "")
    outer, _ = site.launch(campaign(1))
    until(lambda: "inactive or drain" in site.ask(*ORCHESTRATOR, "status", site.run))
    site.ask("scontrol", "update", "partition=all", "state=up")
    assert outer.wait() == 0 and [a.status for a in site.attempts()] == ["done"]


def test_a_void_job_is_cancelled_and_no_other_that_has_its_id(site, campaign, write):
    file = campaign(2)
    outer, driver = site.launch(file)
    ours = [id_ for _, id_ in site.calls(2)]
    driver.kill()
    outer.wait()
    other = site.ask("sbatch", "--parsable", "-o", "/dev/null", "--wrap", "sleep 600").strip()
    (site.run / "batch/00001-1/submitted").write_text(f"{other}\n")
    outer, _ = site.launch(file, "--redo", "sim")
    until(lambda: not set(ours) & set(site.ask("squeue", "-h", "-o", "%i").split()))
    write("go", "")
    assert outer.wait() == 0 and site.ask("squeue", "-h", "-o", "%i").split() == [other]


def test_the_batch_executor_keeps_the_contract(site, tmp_path):
    program = [sys.executable, "-m", "tests.runtime.executor_contract", "batch", tmp_path]
    process = site.spawn("env", "-C", ROOT, *program, stderr=subprocess.PIPE, text=True)
    complaint = process.communicate()[1]
    assert process.returncode == 0, complaint


def test_batch_jobs_are_pruned_and_restarted(site, write):
    outer, _ = site.launch(watched_campaign(write, slurm={}, workers=3))
    assert outer.wait() == 0
    check_watched_run(site.run)


def test_a_rule_ends_a_batch_job_while_no_driver_lives(site, campaign, tmp_path):
    file = campaign(2, fail_on={"regex": "DIVERGED", "file": "word"}, workers=1)
    outer, driver = site.launch(file)
    site.calls(1)
    driver.kill()
    outer.wait()
    next(site.run.glob("jobs/00001-*")).joinpath("word").write_text("DIVERGED\n")
    outcome = until(lambda: [*site.run.glob("batch/00001-1/outcome.json")])[0]
    assert json.loads(outcome.read_text())["status"] == "failed"
