import openpyxl
import pytest

from orchestrator import InputError
from orchestrator.inputs.curve_tables import read_curves

RIGHT = [0, 0.5, 1.25], [1000.5, 2, -3]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("time,force\n0,1000.5\n0.5,2\n1.25,-3\n", ("time", "force")),
        ("Rig 7\n\nForce [kN];Time (s)\n1.000,5;0\n2;0,5\n-3;1,25\n", ("time", "force")),
        ("# time force\n0 1000.5\n# paused\n5e-1 2\n1.25 -3", ("time", "force")),
        (
            "time\tforce\tlong\ns\tkN\tm\n0\t1000.5\t1\n.5\t2\t1\n1.25\t-3\t1\n\t\t1\n",
            ("time", "force"),
        ),
        ("time,force\r\n0,1000.5\r\n0.5,2\r\n1.25,-3\r\n".encode("utf-16"), ("time", 2)),
        ("0,1000.5\n0.5,2\n1.25,-3\n", (1, 2)),
        ("t f\n0 1000,5\n0,5 2\n1,25 -3\n", (1, 2)),
    ],
)
def test_a_table_is_read_as_people_save_it(write, content, columns):
    curve = read_curves(write("test.csv", content), *columns)[None]
    assert (list(curve.x), list(curve.y)) == RIGHT


def test_a_workbook_gives_a_curve_for_each_case(tmp_path):
    book = openpyxl.Workbook()
    for row in [["case", "t", "y"], ["hot", 0, 1], ["#2", 0, 3], ["hot", 1, 2], ["#2", 2, 4]]:
        book.active.append(row)
    book.save(tmp_path / "tests.xlsx")
    found = read_curves(tmp_path / "tests.xlsx", "t", "y")
    assert {case: list(curve.y) for case, curve in found.items()} == {"hot": [1, 2], "#2": [3, 4]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n2,1\n1,1\n", r"test.csv:4: the abscissa goes back from 2.0 to 1.0"),
        ("0,1\n0,2\n", r"test.csv:3: the abscissa repeats"),
        ("0,1\n1,\n2,1\n", r"test.csv:3: the curve has a gap: no value for force"),
        ("0,1\n#N/A,4\n2,1\n", r"test.csv:3: the curve has a gap: no value for time"),
        ("0,1\n1,NaN\n", r"test.csv:3: the curve has a gap"),
        ("0,1\n1,2\ntotal,3\n", r"test.csv:4: 'total' is not"),
        ("0,1\n1,2,5\n", r"test.csv:3: 3 cells"),
        ("0,1\n", r"test.csv:2: a curve needs two points"),
    ],
)
def test_a_fault_gets_its_file_and_line(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_curves(write("test.csv", f"time,force\n{rows}"), "time", "force")


def test_a_missing_column_is_named_beside_those_found(write):
    with pytest.raises(InputError, match=r"no column for time or force \(found t, load\)"):
        read_curves(write("test.csv", "t,load\n0,1\n1,2\n"), "time", "force")


def test_a_row_of_dashes_and_a_code_fence_are_passed_over(campaign_of, write):
    write("force.csv", "```csv\ntime,force\n-,-\n0,0\n1,2.5\n```\n")
    write("loads.csv", "```csv\ncase,push\n,-\nup,1\ndown,2\n```\n")
    oracle = {"manual": True, "outputs": ["f1", "f2"], "cases": "loads"}
    known = {"force": {"file": "force.csv", "against": "time"}}
    campaign = campaign_of(curves=known, cases={"loads": "loads.csv"}, oracles={"o": oracle})
    assert list(campaign.curves["force"].y) == [0, 2.5]
    assert campaign.cases["loads"] == {"up": {"push": 1}, "down": {"push": 2}}
