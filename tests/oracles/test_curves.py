import sys
from contextlib import closing

import numpy as np
import pytest

from oracles.command import CommandOracle
from oracles.curves import Curve
from oracles.outcome import Outcome, Status, outcome_of
from oracles.readers.curves import read_curve
from oracles.readers.files import last_match
from oracles.spec import Reader
from orchestrator.inputs.specs import worker_spec

TABLE = "# Time Fx Fz\n0.1 9 1\nwarning: slow\n0.2 9 2\n# Time Fx Fz\n0.4 9 4\n"
LOG = "Time = 0.1\nF = 1\nTime = 0.2\nF = 2\nTime = 0.4\nF = 4\nTime = 0.5\n"


@pytest.mark.parametrize(
    ("text", "reader"),
    [
        (TABLE, {"column": "Fz", "against": "time"}),
        ("0.1 1\n0.2 2\n0.4 4\n", {"column": 2, "against": 1}),
        ("t U\n0.1 (0 1 0)\n0.2 (0 2 0)\n0.4 (0 4 0)\n", {"column": "U[1]", "against": "t"}),
        (LOG, {"regex": r"F = (\S+)", "against": r"Time = (\S+)"}),
        (LOG, {"regex": r"Time = (\S+)\nF = (\S+)"}),
        ('{"f": [[0.1, 0.2, 0.4], [1, 2, 4]]}', {"json": "f"}),
        ('{"t": [0.1, 0.2, 0.4], "f": [1, 2, 4]}', {"json": "f", "against": "t"}),
    ],
)
def test_each_reader_gives_the_whole_curve(write, text, reader):
    curve, _ = read_curve(Reader("out", **reader), write("out", text).parent)
    assert curve == Curve([0.1, 0.2, 0.4], [1, 2, 4])


@pytest.mark.parametrize(
    ("text", "reader", "message"),
    [
        (TABLE + "0.3 9 3\n", {"column": "Fz", "against": "Time"}, "out:7: the abscissa goes back"),
        (TABLE + "0.5 9 nan\n", {"column": "Fz", "against": "Time"}, "out:7: 'nan' is not"),
        ("t,f\n1,1\n2,\n3,3\n", {"column": "f", "against": "t"}, "out:3"),
        (
            "0 1\n1 2\n\nother table\na b c\n2 1 1\n3 1 1\n",
            {"column": 2, "against": 1},
            "another table",
        ),
        (LOG + "Time = 0.6\nF = 6\n", {"regex": r"F = (\S+)", "against": r"Time = (\S+)"}, "out:7"),
        (LOG + "F = nan\n", {"regex": r"F = ([\d.]+)", "against": r"Time = (\S+)"}, "'nan'"),
    ],
)
def test_a_curve_in_doubt_is_refused_with_its_line(write, text, reader, message):
    with pytest.raises(ValueError, match=message):
        read_curve(Reader("out", **reader), write("out", text).parent)


def test_a_pattern_takes_the_last_match_in_numeric_order(write, tmp_path):
    for time in ("0", "0.25", "0.5", "900", "1e+03", "constant"):
        write(f"out/{time}/f.dat", "")
    write("odd[1].dat", "")
    assert last_match("out/*/f.dat", tmp_path) == "out/1e+03/f.dat"
    assert last_match("out/0.*/f.dat", tmp_path) == "out/0.5/f.dat"
    assert last_match("odd[1].dat", tmp_path) == "odd[1].dat"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (1.5, "a pair"),
        (np.zeros((5, 2)), "a pair"),
        (([0, 1], [1, 2, 3]), "2 abscissae and 3 values"),
        (([0, 1], [1, np.nan]), "point 2: nan"),
        (([0, 1], np.ma.array([1, 2], mask=[0, 1])), "None is not"),
        (([0, 1], ["1", "2"]), "is text"),
    ],
)
def test_a_told_curve_must_be_whole(answer, message):
    outcome = outcome_of({"f": answer}, ["f"], curves=["f"])
    assert outcome.status is Status.BAD_OUTPUT and message in outcome.message


def test_a_million_points_come_back_to_the_bit():
    x = np.cumsum(np.random.default_rng(0).random(1_000_000) + 1e-3)
    outcome = outcome_of((x, np.sin(x)), ["f"], curves=["f"])
    back = Outcome.from_json(outcome.to_json()).values["f"]
    assert np.array_equal(back.x, x) and np.array_equal(back.y, np.sin(x))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return float((directory / 'stdout.txt').read_text())", ""),
        ("return 1 / 0", "post.py:f1: ZeroDivisionError: division by zero (post.py:3)"),
        ("import os; os.abort()", "was ended by signal 6"),
    ],
)
def test_a_python_reader_is_given_the_directory(campaign_of, write, tmp_path, body, message):
    write("post.py", f"def f2(directory): return [0, 1], [2, 3]\ndef f1(directory):\n    {body}\n")
    outputs = {name: {"python": f"post.py:{name}"} for name in ("f1", "f2")}
    campaign = campaign_of(
        curves={"f2": {}},
        objectives={"f1": "minimize"},
        oracles={"o": {"command": [sys.executable, "-c", "print(4.5)"], "outputs": outputs}},
    )
    with closing(CommandOracle(worker_spec(campaign, "o"))) as oracle:
        outcome = oracle.evaluate({}, 1, tmp_path / "job")
    assert message in outcome.message
    assert outcome.values == ({} if message else {"f1": 4.5}) | {"f2": Curve([0, 1], [2, 3])}
