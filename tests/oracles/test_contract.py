"""What every kind of oracle promises, and then what only commands or classes do."""

import json
import os
import signal
import subprocess
import sys
import tracemalloc
from functools import partial
from itertools import count

import pytest

from oracles.opening import open_oracle
from oracles.outcome import Status
from orchestrator.cli.lab import typed_answer
from orchestrator.errors import InputError
from orchestrator.inputs.specs import worker_spec
from orchestrator.store import manual
from orchestrator.store.reading import read_history
from tests.support import is_alive, stored_run, until

SIMULATOR = """
import json, os, signal, subprocess, sys, time
from neighbour import DOUBLE

def simulate(x):
    mode = x["mode"]
    if mode == "raise":
        print("mesh is tangled", file=sys.stderr)
        raise RuntimeError("diverged")
    if mode == "segfault":
        os.kill(os.getpid(), signal.SIGSEGV)
    if mode == "hang":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        child = subprocess.Popen(["sleep", "600"], start_new_session=True, env={})
        with open(x["pids"], "w") as file:
            print(os.getpid(), child.pid, file=file)
        time.sleep(600)
    second = {"nan": float("nan"), "inf": float("inf"), "text": "oops"}.get(mode, DOUBLE * x["a"])
    return {"f1": x["a"]} | ({} if mode == "missing" else {"f2": second})

class Rig:
    evaluate = staticmethod(simulate)

if __name__ == "__main__":
    values = simulate(json.load(open("params.json")))
    json.dump(values, open("results.json", "w"))
    open("results.out", "w").write("".join(f"{v} {k}\\n" for k, v in values.items()))
    print(*(f"{k} = {v}" for k, v in values.items()), sep="\\n")
"""
PROGRAM = {"command": [sys.executable, "sim.py"], "files": ["neighbour.py"]}
KINDS = {
    "function": {"python": "sim.py:simulate"},
    "class": {"python": "sim.py:Rig"},
    "module": {"python": "sim:simulate"},
    "command": PROGRAM,
    "regex": PROGRAM | {"outputs": {name: {"regex": name + r" = (\S+)"} for name in ("f1", "f2")}},
    "dakota": PROGRAM | {"protocol": "dakota"},
}


@pytest.fixture
def opened(write, campaign_of, tmp_path):
    """Opens an oracle, and gives a function that runs one attempt of it."""
    write("sim.py", SIMULATOR)
    write("neighbour.py", "DOUBLE = 2")
    oracles, numbers = [], count(1)

    def opened(settings):
        campaign = campaign_of(oracles={"sim": {"outputs": ["f1", "f2"]} | settings})
        oracles.append(oracle := open_oracle(worker_spec(campaign, "sim"), tmp_path / "log"))

        def attempt(mode="ok", **x):
            x, job = (
                {"a": 0.1 + 0.2, "mode": mode, "pids": str(tmp_path / "pids")} | x,
                next(numbers),
            )
            return oracle.evaluate(x, job, tmp_path / f"job{job}")

        attempt.close = oracle.close
        return attempt

    yield opened
    for oracle in oracles:
        oracle.close()


@pytest.fixture(params=[*KINDS, "manual"])
def any_kind(request, opened, campaign_of, tmp_path):
    """A person is an oracle too; what they mistype is refused, and the job stays open."""
    if request.param != "manual":
        return opened(KINDS[request.param])
    oracles = {"sim": {"manual": True, "outputs": ["f1", "f2"]}}
    run = stored_run(campaign_of(oracles=oracles), tmp_path / "run", lambda job: None, jobs=1)

    def attempt(mode="ok"):
        from oracles.outcome import Outcome

        second = {"ok": [f"f2={2 * (0.1 + 0.2)}"], "missing": []}.get(mode, [f"f2={mode}"])
        try:
            manual.tell(
                run,
                partial(
                    typed_answer,
                    1,
                    *(
                        ([], "diverged")
                        if mode == "raise"
                        else ([f"f1={0.1 + 0.2}", *second], None)
                    ),
                    False,
                    False,
                ),
            )
        except InputError as error:
            return Outcome(Status.BAD_OUTPUT, message=str(error))
        history = read_history(run)
        return Outcome(
            history.jobs[0].status, history.jobs[0].values, message=history.attempts[0].message
        )

    return attempt


def test_one_run_gives_all_outputs_at_full_precision(any_kind):
    outcome = any_kind()
    assert (outcome.status, outcome.values) == (
        Status.DONE,
        {"f1": 0.1 + 0.2, "f2": 2 * (0.1 + 0.2)},
    )


def test_a_bad_value_is_never_a_result_and_does_not_spoil_the_next(any_kind):
    for mode in ("nan", "inf", "text", "missing"):
        outcome = any_kind(mode)
        assert outcome.status is Status.BAD_OUTPUT and "f2" not in outcome.values
        assert "f2" in outcome.message or "results.out" in outcome.message
    assert any_kind().status is Status.DONE


def test_a_failure_keeps_its_cause(any_kind):
    outcome = any_kind("raise")
    assert outcome.status is Status.FAILED and "diverged" in outcome.message + outcome.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_crash_or_a_hang_costs_only_its_own_attempt(opened, tmp_path, kind):
    attempt = opened(KINDS[kind] | {"timeout": 2})
    crashed = attempt("segfault")
    assert crashed.status is Status.FAILED and "signal 11" in crashed.message
    assert attempt("hang").status is Status.TIMED_OUT
    assert not any(map(is_alive, (tmp_path / "pids").read_text().split()))
    assert attempt().status is Status.DONE


@pytest.mark.parametrize("settings", [{"command": "no-such-solver"}, {"python": "absent.module:f"}])
def test_a_typo_could_not_start(opened, settings):
    outcome = opened(settings)()
    assert outcome.status is Status.COULD_NOT_START
    assert "no-such-solver" in outcome.message or "absent" in outcome.message


def test_a_class_is_built_once_closed_once_and_keeps_its_extras(opened, write, tmp_path):
    write(
        "oracles.py",
        """
        import numpy as np
        class Rig:
            def __init__(self, port): self.calls = 0; print("open", port)
            def evaluate(self, x):
                self.calls += 1
                return {"f1": np.float32(1), "f2": self.calls, "trace": np.arange(2), "odd": {1}}
            def close(self): print("closed")
        """,
    )
    attempt = opened({"python": "oracles.py:Rig", "options": {"port": 7}})
    assert [attempt().values["f2"], attempt().values["f2"]] == [1, 2]
    assert attempt().extras == {"trace": [0, 1], "odd": "{1}"}
    attempt.close()
    assert (tmp_path / "log").read_text() == "open 7\nclosed\n"


def test_steps_share_a_staged_directory_and_values_stay_text(opened, write, tmp_path):
    write("in/deck.txt", "a={{ a }}")
    write("lib/table.dat", "5")
    write("mesh.bin", "7")
    write(
        "post.sh",
        '#!/bin/sh\necho "{\\"f1\\": $(cat lib/table.dat), \\"f2\\": $(cat m)}" >results.json',
    ).chmod(0o755)
    steps = [
        "cp mesh.bin m",
        ["printf", "%s|", "{{ word }}"],
        "printenv WORD ORCHESTRATOR_OUTPUTS",
        "./post.sh",
    ]
    settings = {
        "steps": steps,
        "templates": "in/deck.txt",
        "files": "lib",
        "links": "mesh.bin",
        "env": {"WORD": "{{ word }}"},
    }
    assert opened(settings)(a=0.5, word="; rm x $HOME").values == {"f1": 5, "f2": 7}
    job = tmp_path / "job1"
    assert (job / "stdout.txt").read_text() == "; rm x $HOME|; rm x $HOME\nf1,f2\n"
    assert (job / "in/deck.txt").read_text() == "a=0.5" and (job / "mesh.bin").is_symlink()
    assert json.loads((job / "params.json").read_text())["word"] == "; rm x $HOME"


def test_exit_0_with_no_new_results_is_bad_output(opened, write):
    write("results.json", '{"f1": 1, "f2": 2}')
    for files in ([], ["results.json"]):
        outcome = opened({"command": "true", "files": files})()
        assert (outcome.status, outcome.message) == (
            Status.BAD_OUTPUT,
            "the run did not write results.json",
        )


def test_a_failure_pattern_overrules_values(opened):
    outcome = opened(KINDS["regex"] | {"fail_on": ["*** diverged", "F1 = 0.3"]})()
    assert outcome.status is Status.FAILED and "f1 = 0.3" in outcome.message


def test_oracles_that_share_a_dakota_driver_differ_in_the_active_set(write, campaign_of, tmp_path):
    write(
        "driver.sh",
        """#!/bin/sh\nawk '$2 ~ /^ASV_/ && $1 == 1 {print substr($2, 5, 1) * 10}' "$1" > "$2"\n""",
    ).chmod(0o755)
    shared = {"command": "./driver.sh", "protocol": "dakota"}
    campaign = campaign_of(oracles={name: shared | {"outputs": [name]} for name in ("f2", "f1")})
    oracle = open_oracle(worker_spec(campaign, "f2"), tmp_path / "log")
    assert oracle.evaluate({"a": 0.5}, 1, tmp_path / "job").values == {"f2": 20}
    oracle.close()


@pytest.mark.full
def test_a_flood_of_output_goes_to_disk(opened, tmp_path):
    script = (
        "echo f1 = 1; yes 'a line of the residual history' | head -c 70000000; echo; echo f2 = 2"
    )
    attempt = opened(KINDS["regex"] | {"command": ["sh", "-c", script]})
    tracemalloc.start()
    try:
        assert attempt().values == {"f1": 1, "f2": 2}
        assert tracemalloc.get_traced_memory()[1] < 50e6
        assert (tmp_path / "job1/stdout.txt").stat().st_size > 7e7
    finally:
        tracemalloc.stop()
        (tmp_path / "job1/stdout.txt").unlink()


def test_a_daemon_does_not_outlive_its_job(opened, tmp_path):
    opened({"command": ["sh", "-c", "setsid sleep 600 & echo $! > pid; sleep 0.2"]})()
    assert not is_alive((tmp_path / "job1/pid").read_text())


def test_a_tree_does_not_outlive_a_killed_owner(tmp_path):
    code = """
from oracles.processes import Supervisor
Supervisor().start(["sh", "-c", "sleep 600 & echo $$ $! > pids; wait"], {}).wait()"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as owner:
        pids = until(lambda: (tmp_path / "pids").read_text().split())
        os.kill(owner.pid, signal.SIGKILL)
    assert until(lambda: not any(map(is_alive, pids)), 30)
