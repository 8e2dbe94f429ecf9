"""Rules that are watched while a real process runs."""

import subprocess
import threading
from contextlib import closing

import psutil
import pytest

from oracles.following import GrowingFile
from oracles.lines import Line
from oracles.outcome import Status
from oracles.processes import Supervisor
from orchestrator import InputError
from orchestrator.inputs.loading import load_runnable
from orchestrator.inputs.mistakes import mistakes
from tests.support import small, until

READ = {"f1": {"regex": r"value (\S+)"}}
PROGRESS = {"regex": r"step (\d+)", "of": 10}
FOREVER = "sleep 300 & wait"


def test_a_failing_line_ends_the_run_and_its_last_words_are_not_believed(attempt):
    script = (
        f"trap 'echo step 10; echo value 1; exit 0' TERM; echo step 3; echo it DIVERGED; {FOREVER}"
    )
    outcome, directory = attempt(script, fail_on="diverged", progress=PROGRESS)
    assert (outcome.status, outcome.values, outcome.share) == (Status.FAILED, {}, 0.3)
    assert "it DIVERGED" in outcome.message and "value 1" in (directory / "stdout.txt").read_text()


def test_fail_if_is_judged_on_the_way_and_at_the_end(attempt):
    rules = {"fail_if": "f1 > 10 * a and progress > 0.25", "progress": PROGRESS}
    outcome, _ = attempt(f"echo step 1 value 9; sleep 1; echo step 4 value 7; {FOREVER}", **rules)
    assert outcome.share == 0.4 and "f1 = 7, progress = 0.4" in outcome.message
    outcome, _ = attempt("echo step 1 value 7", **rules)
    assert (outcome.status, outcome.share) == (Status.FAILED, None)
    assert attempt("echo step 1 value 9; sleep 1; echo step 9 value 2", **rules)[0].values == {
        "f1": 2
    }


@pytest.mark.parametrize(
    ("script", "settings"),
    [
        ("printf 'value 70'; sleep 1; echo e-2", {}),
        ("printf 'value 0.7\\nerror'; sleep 1; echo s: none", {"fail_on": {"regex": r"error\b"}}),
        (
            "sleep 1; echo value 0.7 > out",
            {"files": ["out"], "outputs": {"f1": READ["f1"] | {"file": "out"}}},
        ),
        (
            "printf 'f\\n0.1\\n0.7\\n' > t; sleep 1; printf 'f\\n9\\n' >t; sleep 1; echo .7 >>t",
            {"outputs": {"f1": {"file": "t", "column": "f"}}},
        ),
    ],
    ids=["half a number", "half a word", "a staged file", "a rewritten table"],
)
def test_what_is_half_written_ends_no_run(attempt, write, script, settings):
    write("out", "value 99\n")
    assert attempt(script, fail_if="f1 > 5", **settings)[0].values == {"f1": 0.7}


def test_a_file_is_followed_through_growth_rewriting_and_removal(tmp_path):
    path, seen = tmp_path / "log", []
    file = GrowingFile(path, None)
    for content in [
        None,
        "a\nb",
        "a\nbc\nd\n",
        "a much longer start\n",
        None,
        "é\n".encode("utf-16"),
    ]:
        path.unlink(missing_ok=True)
        if content:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        file.catch_up()
        seen.append("".join(file.new_text()))
    assert seen == ["", "a\n", "bc\nd\n", "a much longer start\n", "", "é\n"]


def test_succeed_on_stdin_and_a_folder_of_templates(attempt, write):
    write("case/inner/in.txt", "value {{ a }}\n{{ word }}\n")
    settings = {"templates": ["case"], "stdin": "case/inner/in.txt", "succeed_on": "Converged."}
    assert attempt("cat", constants={"word": "converged."}, **settings)[0].values == {"f1": 0.5}
    outcome, _ = attempt("cat", constants={"word": "limit reached"}, **settings)
    assert outcome.status is Status.FAILED and "never says 'Converged.'" in outcome.message


def halting(line, share):
    def halt():
        until(lambda: line.trace and line.trace[-1][0] >= share)
        line.halt()

    threading.Thread(target=halt, daemon=True).start()
    return line


def test_a_halted_command_is_pruned_with_its_trace(attempt):
    script = f"echo step 1 value 8; sleep 1; echo step 2 value 6; {FOREVER}"
    outcome, _ = attempt(script, halting(Line(), 0.2), progress=PROGRESS, prune=True)
    assert (outcome.status, outcome.share, outcome.values) == (Status.PRUNED, 0.2, {})
    assert outcome.trace[-1] == (0.2, {"f1": 6})


GENERATORS = """
import time
def steps(x):
    try:
        for step in range(1, 11):
            time.sleep(0.1)
            yield step / 10, {"f1": 10 / step}
    finally:
        open(__file__.replace("gen.py", "closed"), "w").close()
def unfinished(x):
    yield 0.9, 1.0
def no_share(x):
    yield {"f1": 1}
"""


def test_a_generator_reports_fails_early_and_is_pruned(attempt, write, tmp_path):
    write("gen.py", GENERATORS)

    def run(name, line=None, **settings):
        return attempt("", line, command=None, python=f"gen.py:{name}", outputs=["f1"], **settings)[
            0
        ]

    whole = run("steps")
    assert whole.values == {"f1": 1} and whole.trace[1] == (0.2, {"f1": 5})
    assert run("steps", fail_if="f1 < 3").share == 0.4
    (tmp_path / "closed").unlink()
    assert (
        run("steps", halting(Line(), 0.1)).status is Status.PRUNED
        and (tmp_path / "closed").exists()
    )
    assert "ended at the share 0.9" in run("unfinished").message
    assert "yield (share, values)" in run("no_share").message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fail_if": "f2 > 1"}, "f2 is not known where o runs"),
        ({"fail_if": "f1 > 1 and progress > 0.5"}, "say under progress"),
        ({"fail_if": "f1 >"}, "cannot read"),
        ({"prune": True}, "needs progress"),
        ({"progress": {"regex": "(.)", "of": "stepz"}}, "give a number, or a name"),
        ({"retries": [{"relx": 1}], "constants": {"relax": 2}}, "did you mean 'relax'"),
        ({"stdin": "in.txt"}, "list this file under templates"),
        ({"restart_from": ["../x"]}, "must be a relative path"),
    ],
)
def test_a_faulty_rule_gets_its_line(write, settings, message):
    oracles = {
        "o": {"command": "x", "outputs": READ} | settings,
        "p": {"manual": True, "outputs": ["f2"]},
    }
    with pytest.raises(InputError, match=rf"c.yaml:\d+: oracles.o.*{message}"):
        load_runnable(write("c.yaml", small(oracles=oracles)))


def test_a_placeholder_in_a_copied_folder_is_pointed_out(campaign_of, write):
    write("case/system/dict", "relax {{ a }};")
    campaign = campaign_of(
        oracles={"o": {"command": "x", "files": ["case"], "outputs": ["f1", "f2"]}}
    )
    assert "case/system/dict is copied as it is" in str(mistakes(campaign))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"progress": PROGRESS}, ""),
        ({"progress": PROGRESS | {"regex": r"iteration (\d+)"}}, "progress: its regex found no"),
        ({"progress": PROGRESS | {"of": 2000}}, "progress: the run ended at 0.5% of `of`"),
    ],
)
def test_a_whole_run_shows_what_is_amiss_in_the_rules(attempt, settings, said):
    outcome, _ = attempt("echo step 10; echo value 1", **settings)
    assert outcome.values == {"f1": 1}
    assert outcome.message.startswith(said) and bool(outcome.message) == bool(said)


def test_a_run_whose_progress_was_never_read_is_charged_in_full(attempt):
    outcome, _ = attempt(f"echo diverged; {FOREVER}", fail_on="diverged", progress=PROGRESS)
    assert (outcome.status, outcome.charged_share) == (Status.FAILED, 1)


def test_progress_in_percent_is_refused(attempt):
    with pytest.raises(InputError, match="progress goes from 0 to 1"):
        attempt("", progress=PROGRESS, fail_if="f1 > 1 and progress > 25")


def test_a_tree_is_signalled_from_its_root_down(tmp_path, monkeypatch):
    """As when a dead driver's whole Ray is ended, with keepers and simulators deep inside."""
    signalled, terminate = [], psutil.Process.terminate
    monkeypatch.setattr(
        psutil.Process, "terminate", lambda p: signalled.append(p.pid) or terminate(p)
    )
    script = tmp_path / "nest.sh"
    script.write_text("echo $$; if [ $1 = 0 ]; then exec sleep 300; fi; sh $0 $(($1 - 1)) & wait")
    with closing(Supervisor()) as supervisor:
        root = supervisor.start(["sh", str(script), "7"], {}, stdout=subprocess.PIPE)
        with root.stdout:
            pids = [int(root.stdout.readline()) for _ in range(8)]
    assert signalled == pids


def test_nan_and_progress_are_not_found_inside_words(attempt):
    assert attempt("echo nanoseconds info; echo value 1", fail_on=["nan", "inf"])[0].values
    assert attempt(f"echo e=-NaN; {FOREVER}", fail_on="nan")[0].status is Status.FAILED
    script = f"echo Time = 1 ClockTime = 64; sleep 1; echo diverged; {FOREVER}"
    progress = {"regex": r"Time = (\S+)", "of": 10}
    assert attempt(script, fail_on="diverg", progress=progress)[0].share == 0.1
