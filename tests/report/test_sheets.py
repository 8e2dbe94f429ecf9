"""`ask` and `tell --from`, with no driver."""

import csv
import io
import json
import subprocess
import sys

import openpyxl
import pytest

from orchestrator import Planner, load_campaign, load_result
from tests.support import ROOT, small, trade_off

BENCH = {"bench": {"manual": True, "outputs": ["f1", "f2"], "workers": 8}}


@pytest.fixture
def plate(command, write, tmp_path):
    """The rows of a first plate, filled in."""
    file = write(
        "lab.yaml", small(oracles=BENCH, initial={"designs": 8}, strategy={"rounds": True})
    )
    code, sheet, _ = command("ask", file, "--out", tmp_path / "run", "--csv")
    assert code == 0 and command("ask", file, "--out", tmp_path / "run", "--csv")[1] == sheet
    rows = list(csv.DictReader(io.StringIO(sheet)))
    assert len(rows) == 8 and list(rows[0]) == ["job", "design", "oracle", "a", "b", "f1", "f2"]
    return [row | trade_off({name: float(row[name]) for name in "ab"}) for row in rows]


@pytest.fixture
def tell(command, write, tmp_path):
    def tell(rows, *options):
        lines = [
            ";".join(str(cell).replace(".", ",") for cell in row)
            for row in [rows[0], *map(dict.values, rows)]
        ]
        return command(
            "tell", tmp_path / "run", "--from", write("plate.csv", "\r\n".join(lines)), *options
        )

    return tell


def stored(tmp_path):
    return load_result(tmp_path / "run").evaluations()


def test_a_sheet_is_filled_in_over_days(plate, tell, tmp_path):
    blank, failed = {"f1": "", "f2": ""}, {"f1": "failed: it cracked", "f2": ""}
    assert tell([plate[0] | failed, *plate[1:5], *(row | blank for row in plate[5:])])[0] == 0
    assert list(stored(tmp_path).status[:8]) == ["failed"] + ["done"] * 4 + ["running"] * 3
    for _ in range(2):
        assert tell([*plate[:0:-1], plate[0] | failed])[0] == 0
    assert list(stored(tmp_path).f1[1:8]) == [row["f1"] for row in plate[1:]]
    assert load_result(tmp_path / "run").spent == 8


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"a": 1.5}, "another run's sheet"),
        ({"job": 99}, "no job 99"),
        ({"f1": "hard"}, "write a number"),
        ({"f1": ""}, "no value for f1"),
        ({"f1": "66;2", "f2": ""}, "8 cells under 7 headings"),
    ],
)
def test_one_bad_row_keeps_all_out(plate, tell, tmp_path, change, said):
    code, _, error = tell([*plate[:7], plate[7] | change])
    assert code == 2 and "plate.csv:9" in error and said in error
    assert "done" not in set(stored(tmp_path).status)


def test_a_workbook_with_a_title_and_notes(plate, command, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Plate 1"],
        [],
        [*plate[0], "notes"],
        *([*row.values(), "cloudy"] for row in plate),
    ]:
        book.active.append(row)
    book.save(tmp_path / "plate.xlsx")
    assert command("tell", tmp_path / "run", "--from", tmp_path / "plate.xlsx")[0] == 0
    assert list(stored(tmp_path).notes) == ["cloudy"] * 8


def test_a_correction_reaches_a_live_planner_and_keeps_the_old_value(
    plate, tell, command, tmp_path
):
    assert tell([plate[0] | {"f1": -891, "f2": -891}, *plate[1:]])[0] == 0
    code, _, error = tell(plate)
    assert code == 2 and "add --correct" in error
    with Planner(load_campaign(tmp_path / "lab.yaml"), out=tmp_path / "run") as planner:
        assert [entry["design"] for entry in planner.front] == [1]
        assert command("tell", tmp_path / "run", 1, "f1=89.1", "f2=89.1", "--correct")[0] == 0
        assert 1 not in [entry["design"] for entry in planner.front]
    row = stored(tmp_path).iloc[0]
    assert (row.f1, row.earlier_f1, row.cost) == (89.1, -891, 1)


@pytest.mark.full
def test_the_formulation_example(command, tmp_path):
    example, sheet = ROOT / "examples/formulation", tmp_path / "plate.csv"
    for _ in range(5):
        sheet.write_text(
            command("ask", example / "campaign.yaml", "--out", tmp_path / "run", "--csv")[1]
        )
        assert sheet.read_text().count("\n") == 9
        subprocess.run([sys.executable, example / "bench.py", sheet], check=True)
        assert command("tell", tmp_path / "run", "--from", sheet)[0] == 0
    assert "has ended" in command("ask", example / "campaign.yaml", "--out", tmp_path / "run")[2]
    (best,) = json.loads(command("front", tmp_path / "run", "--json")[1])
    assert (
        best["values"]["hardness"] > stored(tmp_path)[:8].query("viscosity <= 900").hardness.max()
    )
    assert command("report", tmp_path / "run")[0] == 0
