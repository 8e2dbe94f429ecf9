"""What a host can tell of an attempt, with and without its worker."""

import io
import os
import pickle
import re
import subprocess
import sys
import tarfile
import threading

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from oracles import station
from oracles.attempt import Attempt
from oracles.curves import Curve
from oracles.inheritance import Inheritance
from oracles.outbox import Outbox
from oracles.station import Assignment, Whereabouts
from oracles.worker import Worker
from orchestrator.campaign.formulas.expressions import Expression
from orchestrator.campaign.rules import FailIf
from orchestrator.inputs.specs import worker_spec
from tests.support import until


@pytest.fixture
def remote(campaign_of, tmp_path):
    """Gives a worker that does not see the run directory, its assignment, and an attempt."""
    script = f"until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo 1 > part; echo value 3"
    oracle = {"command": ["sh", "-c", script], "passes": ["part"]}
    oracle["outputs"] = {"f1": {"regex": r"value (\S+)"}}
    spec = worker_spec(campaign_of(objectives={"f1": "min"}, oracles={"o": oracle}), "o")
    run, inheritance = tmp_path / "elsewhere", Inheritance(dict(os.environ), [], False, False)
    assignment = Assignment(spec, "all", [], "run", run / "lock", "mark", inheritance, False)
    tarfile.open(fileobj=(bundle := io.BytesIO()), mode="w").close()
    worker = Worker("w", None)
    assert not worker.prepare(assignment, bundle.getvalue())
    yield worker, assignment, Attempt(1, {}, None, run / "jobs/1", [], run / "passed/1")
    worker.close()


def test_an_outcome_and_its_files_outlive_the_worker_until_they_are_discarded(remote, write):
    worker, assignment, attempt = remote

    def found(key="1", name="w"):
        return station.inquire(assignment, key, name, attempt)

    (running := threading.Thread(target=worker.run, args=["1", attempt])).start()
    until(Outbox.of_host("run").receipt("1").exists)
    assert found() is Whereabouts.RUNNING and found("2", "other") is Whereabouts.NO_TRACE
    write("go", "")
    running.join()
    assert (
        found("3").outcome.status == "lost"
        and "too late" in worker.run("3", attempt).outcome.message
    )
    worker.close()
    assert found().outcome.values == {"f1": 3} and found().files["stdout.txt"] == b"value 3\n"
    assert station.read_piece("run", "1", *found().artifacts, "files/part", 0) == b"1\n"
    worker.discard("1")
    assert not os.listdir(Outbox.of_host("run").root / "outbox")


def test_a_worker_that_cannot_write_starts_nothing_and_says_why(remote):
    worker, assignment, attempt = remote
    folder = Outbox.of_host("run").root / "workers"
    folder.rename(folder.with_name("away"))
    folder.touch()
    delivery = worker.run("1", attempt)
    assert not delivery.outcome.status.is_charged and "cannot write" in delivery.fault
    assert worker.prepare(assignment, None) == delivery.fault
    folder.unlink()
    assert not worker.prepare(assignment, None)


def test_a_commands_worker_loads_neither_numpy_nor_the_orchestrator(campaign_of):
    oracle = {"command": "x", "outputs": ["f1", "f2"], "fail_if": "f1 > 2 * a"}
    spec = pickle.dumps(worker_spec(campaign_of(oracles={"o": oracle}), "o"))
    code = "import pickle, sys, oracles.worker; pickle.load(sys.stdin.buffer); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], input=spec).decode().split()
    assert "oracles.rules" in loaded and not {"numpy", "orchestrator"} & set(loaded)


NUMBERS = st.recursive(
    st.sampled_from(
        ["a", "b", "0.1", "0.3", "3", "0", "max(c)", "at(c, 0.3)", "min(abs(c - b))", "rms(c)"]
    ),
    lambda inner: (
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from([*"+-*/^%<>", "==", ">=", "and", "or"]),
            inner,
        )
        | st.builds(
            "{}({})".format,
            st.sampled_from(["sqrt", "log", "-", "floor", "not "]).map("({}".format),
            inner,
        ).map("{})".format)
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(
    NUMBERS, st.sampled_from([0.0, 0.1, 0.2, 0.3, -1.5]), st.sampled_from([0.3, 3.0, float("nan")])
)
def test_a_worker_ends_a_run_only_if_the_driver_would(text, a, b):
    try:
        rule = FailIf(text, Expression.parse(text, "abc").tree, {}, ["b", "c"], False)
    except ValueError:  # A part without names has no value.
        reject()
    arguments = {"a": a}, {"b": b, "c": Curve([0, 1], [1, -2])}, None
    ours, theirs = rule.for_a_worker.complaint(*arguments), rule.complaint(*arguments)
    assert ours in ("", theirs)
    assert ours == theirs or not re.fullmatch(r"\(?[ab3] [<>] max\(c\)\)?", text)
