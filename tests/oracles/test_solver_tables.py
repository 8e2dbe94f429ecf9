"""Tables as solvers print them. Every line is a row, is placed by its alignment, or is refused."""

import random
from collections import Counter
from pathlib import Path

import pytest

from oracles import readers
from oracles.spec import Reader
from tests.oracles.printed import QUIRKS, printed_table

SAMPLES = Path(__file__).parent / "samples"
FORCES = "# Time\t(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)\n"
FORCES += "8\t(1.4 0.1 0)\t(1.0 0.1 0)\n9\t(1.5 0.2 0)\t(1.1 0.1 0)\n"
PAGE = "1    WING SPAR MODEL 3          JANUARY  5, 2026   SOLVER 2.1   PAGE    {}\n"
ROWS = "   node   stress    sag\n      1    120.5   0.31\n      2    180.0   0.42\n"
CUT = "step energy\n1 -7.81234567e-02\n2 -7.88000120e-02\n3 -7.90461"


def sample(name, **reader):
    return readers.read(Reader(file=name, **reader), SAMPLES)


@pytest.fixture
def read(write):
    return lambda text, **reader: readers.read(Reader(**reader), write("stdout.txt", text).parent)


@pytest.mark.parametrize(
    ("name", "reader", "value"),
    [
        ("ragged-lead.f06", {"column": "MAJOR", "take": "max"}, 200),
        ("ragged-lead.f06", {"column": "VON MISES", "take": "min"}, 117.8983),
        ("short-rows-dropped.rpt", {"column": 3, "take": "max", "after": "Link Flow"}, 5.5),
        ("short-rows-dropped.rpt", {"column": 6, "take": "max", "after": "Link Flow"}, 2.6),
        ("total-row.rpt", {"column": 5, "take": "min", "after": "Outfall Loading"}, 3.1),
        ("total-row.rpt", {"column": 5, "take": "sum", "after": "Outfall L", "until": "Sys"}, 17.3),
        ("wrapped-record.mt0", {"column": "tphl", "take": "first"}, 4.12e-11),
        ("fluent-heading.out", {"column": "drag"}, 0.391),
        ("abaqus-rpt.rpt", {"column": "S.Mises", "take": "max"}, 180.25e6),
        ("abaqus-rpt.rpt", {"column": "S.Mises", "take": "min"}, 95.125e6),
        ("xvg-directives.xvg", {"column": 2, "take": "first"}, -41200.5),
        ("xvg-directives.xvg", {"column": "Temperature"}, 299.7),
        (
            "heading-past-after.log",
            {"column": "v(out)", "take": "max", "after": "early", "until": "^Measurement"},
            0.63,
        ),
    ],
)
def test_a_solvers_table_gives_the_right_value_without_a_warning(name, reader, value):
    found, origin = sample(name, **reader)
    assert (found, origin.warning) == (pytest.approx(value), "")


@pytest.mark.parametrize(
    ("name", "reader", "cause"),
    [
        ("empty-section.rpt", {"column": 3, "take": "max", "after": "Node Flooding"}, "no table"),
        ("total-row.rpt", {"column": 5, "take": "sum", "after": "Outfall Loading"}, ":19: .*total"),
        ("total-row.rpt", {"column": 2, "take": "mean", "after": "Outfall Loading"}, "total"),
        ("wrapped-record.mt0", {"column": "tphl"}, "several lines"),
    ],
)
def test_a_solvers_table_that_cannot_be_trusted_is_refused(name, reader, cause):
    with pytest.raises(ValueError, match=cause):
        sample(name, **reader)


def test_a_table_past_the_next_title_is_kept_with_a_warning():
    value, origin = sample("heading-past-after.log", column="v(out)", take="max", after="early")
    assert value == 0.99 and "Measurement: late" in origin.warning and "until" in origin.warning


def test_a_section_that_may_be_empty_keeps_its_value_with_a_warning(read):
    text = "Flooding\n\nNo problems were found.\n\n" + ROWS
    value, origin = read(text, column=2, after="Flooding")
    assert value == 180 and "No problems" in origin.warning
    assert not read(text, column=2, after="Flooding", until=r"^Outfalls|\Z")[1].warning


@pytest.mark.parametrize(
    ("text", "column", "value"),
    [
        ("step,lift,drag\n1,0.5,0.01\n2,0.6,0.02\nWarnings by level, 4, 7\n", "drag", 0.02),
        ("step,lift,drag\n1,0.5,0.01\n2,0.6,0.02\nrestarts,4,7\n", 3, 0.02),
        (ROWS + PAGE.format(2), "stress", 180),
        (ROWS + PAGE.format(2) + "      3    140.0   0.50\n", "stress", 140),
        (ROWS + "\fRun 7    2026-01-05 10:00:00\n      3    140.0   0.50\n", 2, 140),
        (PAGE.format(1) + "0    SUBCASE 1\n" + ROWS + PAGE.format(2) + "0    SUBCASE 1\n", 2, 180),
        (FORCES, "total_x", 1.5),
        (FORCES, "pressure_x", 1.1),
        (FORCES, "2[1]", 0.2),
        (" a  b  c\n d  e\n 1.5  2.5  3.5\n 4.5  5.5\n 6.5  7.5  8.5\n 9.5  0.5\n", "a", 6.5),
        (" a  b  c\n d  e\n 1.5  2.5  3.5\n 4.5  5.5\n 6.5  7.5  8.5\n 9.5  0.5\n", "e", 0.5),
        (CUT + "671e-02", "energy", -7.90461671e-02),
        ("x y\n1 0.25\n2 0.75\n3 0.5", "y", 0.5),
    ],
)
def test_what_is_no_row_is_passed_over(read, text, column, value):
    assert read(text, column=column)[0] == value


@pytest.mark.parametrize(
    ("text", "reader", "cause"),
    [
        ("  alpha    CL       CD\n ------ ------ -------\n", {"column": "CD"}, "has no rows"),
        (CUT, {"column": "energy"}, ":4: .*cut short"),
        (CUT + "671e-0", {"column": 2, "take": "min"}, "cut short"),
        (CUT, {"regex": r"^\d (\S+)"}, "cut short"),
        ("t p\n1 10.250\n2 11.500\n3 1", {"column": "p"}, "cut short"),
        ("step   lift   drag\n   1   0.50\n   2          0.02\n", {"column": "lift"}, ":3: "),
        ("Load case 1\nLoad case 2\n" + ROWS, {"column": "sag", "after": "case 1"}, "no table"),
    ],
)
def test_a_cut_or_a_missing_value_is_refused(read, text, reader, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **reader)


def test_until_ends_a_regex_too(read):
    text = "start\nf = 1\nf = 2\nend\nf = 3\nend\n"
    assert read(text, regex=r"f = (\S+)", after="start", until="end")[0] == 2
    assert read(text, regex=r"f = (\S+)", until=r"never|\Z")[0] == 3
    with pytest.raises(ValueError, match="matches until: never"):
        read(text, regex=r"f = (\S+)", until="never")
    with pytest.raises(ValueError, match="before start"):
        read(text, regex=r"f = (\S+)", until="start")


@pytest.mark.full
def test_printed_tables_give_the_right_cell_or_a_refusal(read):
    rng, tried, answered = random.Random(0), Counter(), Counter()
    for _ in range(2500):
        quirks = rng.sample(QUIRKS, rng.choice([1, 1, 2]))
        text, reader, expected = printed_table(rng, quirks)
        tried.update(quirks)
        try:
            found = read(text, **reader)[0]
        except ValueError:
            continue
        answered.update(quirks)
        assert found == pytest.approx(expected, rel=1e-12), f"{quirks} {reader}\n{text}"
    print({quirk: f"{answered[quirk]} of {tried[quirk]}" for quirk in QUIRKS})
    for quirk in ("footer", "page headers", "two-line heading", "ragged lead", "short rows"):
        assert answered[quirk] > 0.6 * tried[quirk], quirk


PARTS = "Part               Mass     Power\nFrame              10.0     120.0\n"
NUMBER = r"x = ([-+.\deE]+)"


@pytest.mark.parametrize(
    ("text", "reader", "expected"),
    [
        (PARTS + "Left main lamp     19.0     290.0\n", {"column": "Power", "take": "max"}, 290),
        (PARTS + "Warning lamp       19.0     290.0\n", {"column": 3, "take": "sum"}, 410),
        (
            "bolt,load,gap\nM6,10.0,1.2\n#10,12.0,0.3\nM8,19.0,2.9\n",
            {"column": "gap", "take": "min"},
            0.3,
        ),
        ("iter  obj   |grad|\n0     1.5   0.3\n1     1.2   0.1\n", {"column": "obj"}, 1.2),
        ("iter  obj   ||d||\n0     1.5   0.3\n1     1.2   0.1\n", {"column": "||d||"}, 0.1),
        (
            "Step 1\nnode   uy\nStep 2\nnode   uy\n1   0.2\n2   0.4\n",
            {"column": "uy", "take": "max"},
            0.4,
        ),
        ("part       m\n2nd_stage  1.5\nfan        2.5\n", {"column": "m", "take": "sum"}, 4),
        ('part,m\n"19 C, 49 um",1.5\nfan,2.5\n', {"column": "m", "take": "sum"}, 4),
        ("x = 1.5,2.5,3.5\n", {"regex": NUMBER}, 1.5),
        ("x = NaN\nx = 0.35\nmax = NaN\n", {"regex": NUMBER}, 0.35),
    ],
)
def test_a_line_that_looks_like_something_else_is_read_as_what_it_is(read, text, reader, expected):
    assert read(text, **reader)[0] == expected


@pytest.mark.parametrize(
    ("text", "reader", "cause"),
    [
        ("x = 1,250.5 kg\n", {"regex": NUMBER}, "1,250.5"),
        ("x = 12,75 kg\n", {"regex": NUMBER}, "12,75"),
        ("x = 12.5Meg\n", {"regex": NUMBER}, "12.5Meg"),
        ("x = 0.31\nx = 0.35\nx = NaN\n", {"regex": NUMBER}, ":3: 'NaN'"),
        ("x = 0.31\nx =******\n", {"regex": NUMBER}, ":2:"),
        (
            "p   m\nTotal  6.7\nrib    1.2\nspar   2.4\nskin   3.1\n",
            {"column": "m", "take": "sum"},
            "total",
        ),
        ("t p\n1 1.01e+05\n2 1.02e+05\n3 1.03e+0", {"column": "p"}, "cut short"),
    ],
)
def test_a_part_of_a_number_a_late_divergence_or_a_leading_total_is_refused(
    read, text, reader, cause
):
    with pytest.raises(ValueError, match=cause):
        read(text, **reader)


def test_a_whole_number_that_may_be_cut_is_flagged(read):
    assert "cut short" in read("t  p\n1  101325\n2  101410\n3  101", column="p")[1].warning


def test_a_message_that_has_run_into_a_row_is_flagged(read):
    text = "n  t    p\n1  1.0  0.5\nWarning: dt cut 2  2.9  1.2\n3  1.1  0.4\n"
    assert "line 3" in read(text, column="p", take="max")[1].warning
