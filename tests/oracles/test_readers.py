import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracles import dakota, readers, text
from oracles.numerals import parse_number
from oracles.outcome import AttemptError
from oracles.readers.patterns import hits, last_hits
from oracles.spec import Reader
from oracles.templates import render_file, unknown_names

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
TABLE = "Solver 2.1\n# step  lift  drag\n1  0.5  1.0D-02\n2  0.6  2.0D-02\nelapsed 3.2\n"


@pytest.mark.parametrize(
    ("text", "value"), [("1.0D+03", 1000), ("1.5-102", 1.5e-102), (" -.5 ", -0.5), ("2.", 2)]
)
def test_fortran_numbers_are_read(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["*****", "NaN", "inf", "", "1e999", "1,5", "1_0", "12-100", "3 V"]
)
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match=r"finite|large"):
        parse_number(text)


@given(FLOATS)
def test_any_float_is_read_back_from_c_and_fortran_notation(value):
    text = f"{value:.16E}"
    bare = text.replace("E", "") if text[-5] == "E" else text
    assert {parse_number(form) for form in (repr(value), text.replace("E", "D"), bare)} == {value}


@given(
    st.binary().filter(lambda b: b"{{" not in b and b[:1] < b"\xfe"),
    st.binary().filter(lambda b: b"{{" not in b),
    st.floats(-1e300, 1e300),
)
def test_a_template_changes_only_its_placeholders(before, after, value):
    rendered = render_file(before + b" {{ w }}" + after, {"w": value})
    filled = rendered.removeprefix(before + b" ").removesuffix(after)
    assert len(filled) <= 20 and float(filled) == pytest.approx(value, rel=1e-12, abs=0)
    assert len(repr(value)) > 20 or float(filled) == value


def test_other_languages_braces_stay_and_values_are_not_expanded_again():
    template = b"{ } {# c #} ${VAR} {{1, 2}} {{{w}}} \xe9\r\n{{ name }}"
    rendered = render_file(template, {"w": 3, "name": "{{ w }}"})
    assert rendered == b"{ } {# c #} ${VAR} {{1, 2}} {3} \xe9\r\n{{ w }}"
    assert unknown_names(template.decode("latin-1"), ["w"]) == [(2, "name")]
    assert render_file("{{ w }}".encode("utf-16"), {"w": 3}) == "3".encode("utf-16")


@pytest.mark.parametrize(
    ("content", "reader", "value"),
    [
        ("g = 1\r\ng = 2\r\n", {"regex": r"^g = (\S+)$"}, 2),
        (b"25 \xb0C g = 3", {"regex": r"°C g = (\S+)"}, 3),
        ("g = 3\r\n".encode("utf-16"), {"regex": r"g = (\S+)"}, 3),
        ("t = -1.5", {"regex": r"t = -([\d.]+)"}, 1.5),
        ("run-12.0 took....7 s", {"regex": r"run.(\d+)"}, 12),
        ("run-12.0 took....7 s", {"regex": r"took\.+(\d+)"}, 7),
        ("12345678", {"regex": r"^.{4}(.{2})"}, 56),
        ('{"a": {"b.c": [1, {"d": 4}]}}', {"json": "$.a['b.c'][1].d"}, 4),
        ('starting\n{"a": [5]}\n', {"json": "a.0"}, 5),
        (TABLE, {"column": "drag"}, 0.02),
        (TABLE.encode("utf-16"), {"column": "drag"}, 0.02),
        (TABLE, {"column": 2, "row": 1}, 0.5),
        (TABLE, {"column": "Lift", "row": -2}, 0.5),
        ('case,"peak stress"\nup,7\ndown,8\n', {"column": "peak stress"}, 8),
    ],
)
def test_a_value_is_found(write, content, reader, value):
    assert readers.read_value(Reader(**reader), write("stdout.txt", content).parent) == value


@pytest.mark.parametrize(
    ("content", "reader", "cause"),
    [
        ("g = 1\ng = *****\n", {"regex": r"g = (\S+)"}, r"\*\*\*"),
        ("t = 1.5e-03s", {"regex": r"t = ([\d.]+)"}, "only '1.5'"),
        ("t = 1.5-102", {"regex": r"t = ([\d.]+)"}, "only '1.5'"),
        ("t = 12.75", {"regex": r"t = (\d+)"}, "only '12'"),
        ("t = -123.45", {"regex": r"t.*(\d+\.\d+)"}, "of the number '-123.45'"),
        ("t = -1.5", {"regex": r"t.*?([\d.]+)"}, "of the number '-1.5'"),
        ("", {"regex": "g"}, "nothing in stdout.txt matches"),
        ('{"a": 1}', {"json": "b"}, "no 'b'"),
        (TABLE + "3  0.7  *******\n", {"column": "drag"}, r"\*\*\*"),
        (TABLE + "3  0.7", {"column": "drag"}, "stdout.txt:6"),
        (TABLE, {"column": "moment"}, "no column"),
        (TABLE, {"column": 1, "row": 3}, "no row 3"),
    ],
)
def test_an_earlier_value_never_stands_in_for_a_bad_one(write, content, reader, cause):
    with pytest.raises(ValueError, match=cause):
        readers.read_value(Reader(**reader), write("stdout.txt", content).parent)


@given(st.integers(0, 60), st.integers(0, 60), st.sampled_from(["utf-8", "utf-16-le", "utf-16-be"]))
def test_each_match_is_found_once_wherever_blocks_cut(monkeypatch, write, before, after, encoding):
    monkeypatch.setattr(text, "BLOCK", 64)
    monkeypatch.setattr(text, "LONGEST", 48)
    content = "g = 1\r\n" + "x\n" * before + "g =\n 123456\r\n" + "y\n" * after
    file = text.TextFile(write("out", content.encode(encoding)))
    assert [(hit.line, hit.match[1]) for hit in last_hits(file, r"g =\s+(\d+)")] == [
        (before + 2, "123456")
    ]
    found = [(hit.line, hit.match[1]) for hit in hits(file, r"(?:g =\s+)?(\d+)")]
    assert found == [(1, "1"), (before + 2, "123456")]


@given(
    st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", "; "]),
)
def test_any_table_gives_its_last_row(write, rows, separator):
    text = "\n".join(separator.join(map(str, row)) for row in [("a", "b"), *rows])
    assert readers.read_value(Reader(column="b"), write("stdout.txt", text).parent) == rows[-1][1]


def test_dakotas_parameters_file_has_its_standard_layout():
    text = dakota.parameters({"x1": -1.25, "n": 3, "mat": "steel"}, ["f", "c"], ["c"], 60)
    assert [line.split() for line in text.splitlines()] == [
        ["3", "variables"], ["-1.2500000000000000e+00", "x1"], ["3", "n"], ["steel", "mat"],
        ["2", "functions"], ["0", "ASV_1:f"], ["1", "ASV_2:c"],
        ["1", "derivative_variables"], ["1", "DVV_1:x1"],
        ["0", "analysis_components"], ["60", "eval_id"],
    ]  # fmt: skip


@pytest.mark.parametrize(
    "text", ["2 3", "2.0D0 resp_2\n3 resp_3\n[ 1 2 ]", "1\n2\n3\n", "3 c\n2 b\n"]
)
def test_dakota_results_are_matched_by_label_or_by_order(text):
    found = dakota.results(text, ["a", "b", "c"], ["c", "b"])
    assert {name: value for name, (value, _) in found.items()} == {"b": 2, "c": 3}


def test_dakota_failures_and_short_results_are_caught():
    with pytest.raises(AttemptError, match="FAIL"):
        dakota.results("FAIL 1.0", ["a"], ["a"])
    with pytest.raises(ValueError, match="holds 1 values"):
        dakota.results("1.0 a", ["a", "b"], ["a", "b"])
