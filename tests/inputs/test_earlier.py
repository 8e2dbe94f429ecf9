import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.inputs.earlier import read_earlier
from tests.support import flat_rows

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
        CLEAN.replace("-0.125", "(0.125)").replace("2\n0", "\uff12\n0"),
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
