"""Files as solvers, test machines and people write them give the right number, or a refusal."""

import numpy as np
import openpyxl
import pytest

from oracles import readers
from oracles.curves import curve_of
from oracles.readers.curves import read_curve
from oracles.spec import Reader
from oracles.text import decode
from orchestrator import InputError, Planner
from orchestrator.inputs.case_tables import read_cases
from orchestrator.inputs.curve_tables import read_curves, told_curve
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.sheets import read_sheet
from tests.support import flat_rows, trade_off

RIG = {"rig": {"manual": True, "outputs": ["f1", "f2"], "workers": 2}}
TRIED = [{"a": 0.25, "b": 0.5}, {"a": 0.75, "b": 0.5}]


@pytest.fixture
def read(write):
    return lambda text, **keys: readers.read_value(Reader(**keys), write("stdout.txt", text).parent)


@pytest.mark.parametrize(
    ("text", "column", "value"),
    [
        ("v,V (m3)\n9,1.5\n8,2.5\n", "V", 2.5),
        ("t,slip\nms,1\n0.5,0.02\n1.5,0.04\n", "slip", 0.04),
        ("Index    TIME     V(12)\n0        0.0      1.5\n1        0.1      2.5\n", "V(12)", 2.5),
    ],
)
def test_the_right_cell_is_taken(read, text, column, value):
    assert read(text, column=column, take="max") == value


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (
            "Mass  Stress\n1.5   2.5\n\n  Stress\n1.0  2.0  3.0\n4.0  5.0  6.0\n",
            {"column": "Stress"},
            "title",
        ),
        ("c = 812.5 p\n", {"regex": r"c = (\S+)"}, "suffix"),
        ("c = 812.5 mV\nc = 1.5 V\n", {"regex": r"c = (\S+)", "take": "max"}, "its unit is V"),
        ("f    c\n1    812.5 n\n2    1.5 u\n", {"column": "c"}, "suffix"),
        (
            "t  q\n1  2.5\nStep\nt  q\n1  2.5\n2  3.5\n",
            {"column": "q", "take": "sum"},
            "printed again",
        ),
    ],
)
def test_what_could_be_misread_is_refused(read, text, keys, said):
    with pytest.raises(ValueError, match=said):
        read(text, **keys)


def test_a_curve_is_read_from_a_table_that_continues_sideways(write):
    text = "time   a\n0.0    1.5\n1.0    2.5\n\ntime   b\n0.0    7.5\n1.0    8.5\n"
    folder = write("stdout.txt", text).parent
    curves = [read_curve(Reader(column=name, against="time"), folder)[0] for name in "ab"]
    assert curves == [curve_of(([0, 1], [1.5, 2.5])), curve_of(([0, 1], [7.5, 8.5]))]


def test_a_step_and_a_falling_sweep_are_curves_and_a_settling_time_can_be_written(campaign_of):
    formulas = {"area": "integral(v)", "settled": "last_crossing(v, 2)"}
    objectives, oracles = dict.fromkeys(formulas, "min"), {"o": {"outputs": ["v"]}}
    campaign = campaign_of(
        curves={"v": {}}, formulas=formulas, objectives=objectives, oracles=oracles
    )
    for order in (1, -1):
        planner = Planner(campaign)
        planner.tell(planner.ask()[0], {"v": ([0, 1, 1, 3, 3][::order], [1, 1, 4, 0, 0][::order])})
        assert planner.front[0]["values"] == pytest.approx({"area": 5, "settled": 2})


def test_test_data_may_jitter_and_have_a_preamble_and_a_footer(write):
    preamble = "".join(f"Setting {index}: on\n" for index in range(80))
    table = "x,y\nm,1\n0.02,1\n0.01,2\n0.5,3\n1,4\nThe test ended normally.\n"
    (curve,) = read_curves(write("t.csv", preamble + table), "x", "y").values()
    assert curve == curve_of(([0.01, 0.02, 0.5, 1], [2, 1, 3, 4]))
    with pytest.raises(InputError, match="goes back"):
        read_curves(write("t.csv", "x,y\n0,0\n1,5\n0.5,1\n"), "x", "y")


def test_a_told_curve_is_not_guessed_from_three_columns(campaign_of, write):
    sections = {"curves": {"f": {}}, "formulas": {"peak": "max(f)"}, "objectives": {"peak": "max"}}
    campaign = campaign_of(**sections, oracles={"o": {"outputs": ["f"]}})
    with pytest.raises(InputError, match="against"):
        told_curve(campaign, campaign.tasks.all[0], "f", write("t.csv", "t,d,f\n0,0,1\n1,2,3\n"))


@pytest.fixture
def earlier(campaign_of, write):
    def earlier(text, name="old.csv", **sections):
        if text:
            write(name, text)
        return campaign_of(objectives={"y": "max"}, initial={"data": name}, **sections)

    return earlier


def test_unfinished_rows_are_left_out_and_a_row_beyond_a_bound_only_teaches(earlier):
    text = "A (mm),b,y,sim_ended,failed\n0.5,0,1,True,0\n0.6,0,9,False,0\n"
    text += "0.7,0,8,True,1\n1.01,0,7,True,0\n"
    assert [x["a"] for x, _ in read_earlier(earlier(text)).rows] == [0.5, 1.01]
    with pytest.warns(UserWarning, match="sim_ended"):
        assert [entry["values"] for entry in Planner(earlier(text)).front] == [{"y": 1}]
    with pytest.raises(InputError, match="a is in mm"):
        read_earlier(earlier(text, variables={"a": {"min": 0, "max": 1, "unit": "m"}, "b": [0, 1]}))


def test_thirds_meet_their_total(earlier):
    sections = {"variables": {n: [0, 1] for n in "abc"}, "groups": [{"of": [*"abc"], "total": 1}]}
    assert Planner(earlier("a,b,c,y\n0.333,0.333,0.333,5\n", **sections)).front


def test_a_workbooks_percentage_truth_and_brackets_are_no_numbers(earlier, tmp_path):
    book = openpyxl.Workbook()
    for row in [["a", "b", "y"], [0, 0, 55], [0, 1, 0.87], [1, 0, True], [1, 1, "(12.5)"]]:
        book.active.append(row)
    book.active["C3"].number_format = "0%"
    book.save(tmp_path / "old.xlsx")
    data = read_earlier(earlier("", "old.xlsx"))
    assert len(data.rows) == 1 and "percent" in data.notes[1]


SPELLINGS = {
    "a title": lambda head, rows: ["Bench 4, second day", "", head, *rows],
    "a comment": lambda head, rows: [head, rows[0], "# recalibrated", *rows[1:]],
    "a repeated heading": lambda head, rows: [head, rows[0], head, *rows[1:]],
    "a row of units": lambda head, rows: [head, ",".join("s" for _ in head.split(",")), *rows],
    "a footer": lambda head, rows: [head, *rows, "End of export"],
    "a hidden heading": lambda head, rows: [f"# {head}", *rows],
    "a separator at each end": lambda head, rows: [head, *(f"{row}," for row in rows)],
}


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_kind_of_table_takes_the_same_spellings(write, campaign_of, spelling, separator):
    def saved(head, rows):
        text = "\n".join(SPELLINGS[spelling](head, rows)).replace(",", separator) + "\n"
        return write("t.csv", text.replace(".", ",") if separator == ";" else text)

    path = saved("a,b,f1", ["0.25,0.5,1.5", "0.75,0.5,2.5"])
    assert read_curves(path, "a", "f1")[None] == curve_of(([0.25, 0.75], [1.5, 2.5]))
    assert read_curves(path, 1, 3) == read_curves(path, "a", "f1")
    assert [case["f1"] for case in read_cases(path, None)[0]] == [1.5, 2.5]
    data = read_earlier(campaign_of(initial={"data": str(path)}))
    assert [values for _, values in flat_rows(data)] == [{"f1": 1.5}, {"f1": 2.5}]

    planner = Planner(campaign_of(oracles=RIG, initial={"try": TRIED}))
    planner.ask()
    path = saved("job,a,b,f1,f2", ["1,0.25,0.5,1.5,3", "2,0.75,0.5,2.5,4"])
    told = read_sheet(path, planner.result()._history)
    assert [row.values["f1"] for row in told] == [1.5, 2.5]


def test_a_sheet_that_a_spreadsheet_has_saved_is_still_this_runs(write, campaign_of):
    variables = {"gap": [1.50e-6, 1.55e-6], "alloy": {"choices": ["µ-Pd", "steel"]}}
    initial = {"try": [{"gap": 1.5234e-6, "alloy": "µ-Pd"}]}
    planner = Planner(campaign_of(variables=variables, oracles=RIG, initial=initial))
    planner.ask()
    history, sheet = planner.result()._history, "job,gap,alloy,f1,f2\n1,{},µ-Pd,1,2\n"
    assert read_sheet(write("s.csv", sheet.format("1.52E-06").encode("cp1252")), history)
    with pytest.raises(InputError, match="another run's sheet"):
        read_sheet(write("s.csv", sheet.format("1.53E-06")), history)


def test_optunas_constraint_is_taken_only_where_it_means_the_same(write, campaign_of):
    heading = "number,value,duration,params_a,params_duration,system_attrs_constraints:c,state"
    path = write("trials.csv", f"{heading}\n0,1.5,0 days 00:00:01,0.25,0.5,-3,COMPLETE\n")

    def imported(limit):
        sections = {"variables": {"a": [0, 1], "duration": [0, 1]}, "initial": {"data": str(path)}}
        sections |= {"objectives": {"f1": "minimize"}, "constraints": {"c": limit}}
        return flat_rows(read_earlier(campaign_of(**sections)))

    assert imported({"max": 0}) == [({"a": 0.25, "duration": 0.5}, {"f1": 1.5, "c": -3})]
    with pytest.raises(InputError, match="holds at 0 or below"):
        imported({"max": 200})


@pytest.mark.parametrize(("rule", "kept"), [({}, 12), ({"fail_if": "f2 > 50"}, 9)])
def test_a_job_that_lacks_one_output_keeps_the_others_and_verifies_nothing(campaign_of, rule, kept):
    oracles = {"rig": RIG["rig"] | rule}
    planner = Planner(campaign_of(oracles=oracles, budget={"cost": 12}))
    partial = []
    while jobs := planner.ask():
        for job in jobs:
            if job.id % 4:
                planner.tell(job, trade_off(job.x))
                continue
            partial.append(job)
            with pytest.warns(match="no value for 'f2'"):
                planner.tell(job, {"f1": trade_off(job.x)["f1"]})
    result = planner.result()
    assert result.evaluations()["f1"].notna().sum() == kept
    assert not {job.design for job in partial} & {entry["design"] for entry in result.front}
    taught = planner._scheduler._snapshot().observations.values
    assert np.isfinite(taught).sum() == kept + 9


@pytest.mark.parametrize(
    "text", ["1.5\n", "\N{MINUS SIGN}1.5\n", "T = 20 °C\n", "€ 5\n", "{{ x }} ß"]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_even_a_short_text_is_decoded_rightly(text, encoding):
    data = text.encode(encoding, errors="ignore")
    assert decode(data)[0] == data.decode(encoding)


def test_output_that_changes_its_encoding_is_refused(read):
    with pytest.raises(ValueError, match="mixes two encodings"):
        read("f = 1\n".encode("utf-16") + b"and then f = 2\n", regex=r"f = (\S+)")
