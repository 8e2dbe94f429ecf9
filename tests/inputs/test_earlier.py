import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.inputs.earlier import read_earlier
from tests.support import flat_rows, stored_run

CLEAN = "a,kind,f1,f2\n0.25,café,1.5,2\n0.5,b,,-0.125\n"
ROWS = [
    ({"a": 0.25, "kind": "café"}, {"f1": 1.5, "f2": 2}),
    ({"a": 0.5, "kind": "b"}, {"f2": -0.125}),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(write, campaign_of):
    def read(content, name="d.csv", **initial):
        if content is not None:
            write(name, content)
        variables = {"a": [0, 1], "kind": {"choices": ["café", "b"]}}
        return read_earlier(campaign_of(variables=variables, initial={"data": name, **initial}))

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("-0.125", "0.125-").replace("2\n0", "\uff12\n0"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        "Results of May,,,\n\n" + CLEAN + ",,,\n",
        CLEAN.upper().replace(",", " , "),
        "note,f2,f1,kind,a\nx,2,1.5,café,0.25\ny,-0.125,N/A,b,.5\n",
        'a,kind,f1,f2\n"0,25",café,"1,5",2\n"0,5",b,,"-0,125"\n',
    ],
)
def test_a_spreadsheets_variants_read_as_the_clean_file(read, content):
    assert flat_rows(read(content)) == ROWS


def test_a_workbook_is_read_from_the_sheet_that_fits(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["read me"])
    sheet = book.create_sheet("runs")
    for row in [
        ["Title"],
        [],
        ["A", "Kind", "f1", "f2"],
        [0.25, "café", 1.5, 2],
        [0.5, "b", None, -0.125],
    ]:
        sheet.append(row)
    book.save(tmp_path / "d.xlsx")
    assert flat_rows(read(None, "d.xlsx")) == ROWS
    book.copy_worksheet(sheet)
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(InputError, match=r"initial\.sheet"):
        read(None, "d.xlsx")
    assert flat_rows(read(None, "d.xlsx", sheet="runs")) == ROWS


def test_nine_rows_with_three_blanks_give_fifteen_values(read):
    lines = [f"0.{i},b,{'' if i in (1, 2) else i},{'' if i == 7 else -i}" for i in range(9)]
    data = read("\n".join(["a,kind,f1,f2", *lines]))
    assert sum(len(values) for _, values in flat_rows(data)) == 15
    assert data.notes == ["took 15 values at 9 designs from d.csv"]


def test_what_is_left_out_is_said(read):
    data = read("a,kind,f1,f2,who\n0.1,b,1,#DIV/0!,x\n7,b,1,1,x\n0.2,c,1,1,x\n0.1,b,2,,x\n")
    assert flat_rows(data) == [({"a": 0.1, "kind": "b"}, {"f1": 1.5})]
    notes = "\n".join(data.notes)
    for said in ("f2 on line 2", "line 3: a: 7.0 is outside", "line 4: kind", "averaged", "who"):
        assert said in notes


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a;kind;f1;f2\n1;b;1,234;2\n", r"'1,234' on line 2 .*initial.decimal"),
        ("a;kind;f1;f2\n0,5;b;1.5;2\n", "mixes decimal marks"),
        ("a,kind,f1,f2\n0,5,b,1,2\n", "d.csv:2: 5 cells under 4 headings"),
        ("a,kind,f1,f1\n0,b,1,2\n", "two columns could be f1"),
        ("a,f1\n0,1\n", "no column for kind"),
        ('a,kind,f1\n0,"b,1\n1,b,2\n', "d.csv:2: .*quote"),
        ("a,kind,f1\n" + "0,b,1\n" * 100_100, "limit"),
        (b"PK\x03\x04 no workbook", "xlsx"),
    ],
    ids=range(8),
)
def test_an_ambiguous_or_broken_table_is_refused_with_its_cause(read, content, expected):
    with pytest.raises(InputError, match=expected):
        read(content)


def test_a_stated_decimal_mark_settles_the_doubt(read):
    for decimal, value in ((",", 1.234), (".", 1234)):
        assert flat_rows(read("a;kind;f1\n1;b;1,234\n", decimal=decimal))[0][1] == {"f1": value}


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from([",.", ";,", "\t,", "\t.", ";."]),
)
def test_any_number_survives_any_dialect(read, value, dialect):
    text = f"a|kind|f1\n0.5|b|{value!r}\n".replace(".", dialect[1]).replace("|", dialect[0])
    assert flat_rows(read(text)) == [({"a": 0.5, "kind": "b"}, {"f1": value})]


def taken(campaign_of, write, table, **sections):
    write("d.txt", table)
    data = read_earlier(campaign_of(initial={"data": "d.txt"}, **sections))
    return [values["f1"] for _, values in flat_rows(data)], " ".join(data.notes)


@pytest.mark.parametrize(
    ("constant", "cell", "is_same"),
    [
        (2400, "2402", False),
        (2400, "2400.0", True),
        (3.14159, "3.142", True),
        (1.0, "1.0004", False),
    ],
)
def test_a_constants_cell_is_only_as_vague_as_its_digits(
    campaign_of, write, constant, cell, is_same
):
    table = f"a,b,k,f1\n0.1,0.1,{constant},1\n0.1,0.1,{cell},3\n"
    values, notes = taken(campaign_of, write, table, constants={"k": constant})
    assert values == [2 if is_same else 1] and (f"its k is {cell}" in notes) != is_same


def test_roundoff_at_a_bound_is_taken_as_the_bound(campaign_of, write):
    table = "a,b,f1\n0.6,0.7000000000000001,1\n0.6,0.0999999940,2\n0.6,0.7001,3\n"
    write("d.txt", table)
    campaign = campaign_of(variables={"a": [0, 1], "b": [0.1, 0.7]}, initial={"data": "d.txt"})
    assert [x["b"] for x, _ in read_earlier(campaign).rows] == [0.7, 0.1, 0.7001]


@pytest.mark.parametrize("heading", ["%a   b   f1", "% a   b   f1", "# a b f1", "//a\tb\tf1"])
def test_a_heading_may_be_a_comment(campaign_of, write, heading):
    rows = "\n  0.5  0.2  3.25\n  1  0.7  1.5\n"
    table = heading + (rows.replace("\n  ", "\n").replace("  ", "\t") if "\t" in heading else rows)
    assert taken(campaign_of, write, table)[0] == [3.25, 1.5]


@pytest.mark.parametrize(
    "state",
    [
        "PRUNED",
        "FAIL",
        "RUNNING",
        "TrialState.PRUNED",
        "EARLY_STOPPED",
        "OUT_OF_MEMORY",
        "CANCELLED by 7",
    ],
)
@pytest.mark.parametrize("column", ["state", "trial_status"])
def test_a_run_that_another_optimiser_did_not_finish_is_left_out(campaign_of, write, state, column):
    table = f"a,b,f1,{column}\n0.1,0.1,1,COMPLETE\n0.2,0.2,0.001,{state}\n"
    values, notes = taken(campaign_of, write, table)
    assert values == [1] and f"line 3: its {column} is {state}" in notes


def test_a_table_that_disagrees_with_a_measurement_is_named(campaign_of, write, tmp_path, command):
    oracles = {"rig": {"manual": True, "outputs": ["f1", "f2"]}}
    sections = {"oracles": oracles, "budget": {"cost": 3}}
    run = stored_run(campaign_of(**sections), tmp_path / "run", lambda job: {"f1": 891, "f2": 1})
    write("d.csv", command("export", run)[1].replace("891.0", "89.1", 1))
    file = campaign_of(**sections, initial={"data": "d.csv"}).file
    shown = command("check", file, "--against", run)[1]
    assert "d.csv:2 has f1 = 89.1, where job 1 measured 891.0" in shown
    assert shown.count("where job") == 1
