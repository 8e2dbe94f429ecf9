"""Ways in which a wrong number could go into a simulator, or come out of one, in silence."""

import re
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracles import dakota
from oracles.cut_logs import is_cut
from oracles.delivery import deliver
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Status, outcome_of
from oracles.templates import render, render_file
from orchestrator import InputError, Planner, load_campaign
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.cube import Space
from orchestrator.inputs.earlier import read_earlier
from orchestrator.inputs.specs import worker_spec
from tests.support import drive, flat_rows, needs, small, trade_off, until

CUBE = """\
*NODE, NSET=ALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT, TYPE=C3D8, ELSET=BODY
1,1,2,3,4,5,6,7,8
*NSET, NSET=BASE
1,2,3,4
*NSET, NSET=TOP
5,6,7,8
*MATERIAL, NAME=SOFT
*ELASTIC
2,0
*SOLID SECTION, ELSET=BODY, MATERIAL=SOFT
*BOUNDARY
BASE,1,3
*STEP
*STATIC
*CLOAD
TOP,3,{{ load }}
*NODE PRINT, NSET=TOP
U
*END STEP
"""
CCX = {
    "command": "ccx cube",
    "templates": ["cube.inp"],
    "outputs": {"f1": {"file": "cube.dat", "column": 4, "after": "displacements", "take": "max"}},
}
ONE = {"objectives": {"f1": "minimize"}}


@pytest.fixture
def attempt(campaign_of, tmp_path):
    def attempt(oracle, x, name="job", **sections):
        campaign = campaign_of(oracles={"sim": oracle}, **ONE | sections)
        with closing(open_oracle(worker_spec(campaign, "sim"), tmp_path / "log")) as opened:
            return opened.evaluate(x, 1, tmp_path / name)

    return attempt


@needs("ccx")
def test_calculix_simulates_the_load_that_is_stored(write, campaign_of, attempt):
    write("cube.inp", CUBE)
    sections = {"variables": {"load": [1e-5, 9e-5]}, "initial": {"designs": 12}}
    planner = Planner(campaign_of(oracles={"sim": CCX | {"workers": 12}}, **ONE, **sections))
    loads = [job.x["load"] for job in planner.ask()]
    for number, load in enumerate([*loads, 7.804683737456799e-05]):
        outcome = attempt(CCX, {"load": load}, f"job{number}", **sections)
        assert outcome.values == {"f1": pytest.approx(2 * load, rel=1e-6)}
    assert len(set(loads)) == 12


@needs("ccx")
def test_a_failure_carries_the_solvers_own_sentence(write, attempt):
    write("cube.inp", CUBE.replace("TOP,3", "ROOF,3"))
    outcome = attempt(CCX, {"load": 1.0}, variables={"load": [0, 1]})
    assert outcome.status.is_failure and "*ERROR reading *CLOAD: node set ROOF" in outcome.message


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo 'error = 1.5e-3'; echo 'FATAL: bad mesh'; seq 9000; exit 1", "FATAL: bad mesh"),
        ("echo 'ERROR: no licence' > solver.log; echo bye; exit 1", "ERROR: no licence"),
        ("echo '--> FOAM FATAL ERROR:' >&2; echo 'no patch inlet' >&2; exit 1", "no patch inlet"),
        ("echo 'Error: unknown model q7'", "Error: unknown model q7"),
    ],
)
def test_the_complaint_is_found_wherever_it_was_printed(attempt, script, said):
    outcome = attempt({"command": ["sh", "-c", script], "outputs": {"f1": {"regex": "f=(.)"}}}, {})
    assert outcome.status.is_failure and outcome.message.endswith(said)


@given(st.floats(0, 1), st.integers(-30, 30), st.integers(0, 9), st.booleans(), st.booleans())
def test_a_proposed_value_is_short_and_resolves_its_range(unit, power, narrow, log, negative):
    low = 1.1 * 10.0**power * (-1 if negative and not log else 1)
    high = low + abs(low) * 10.0**-narrow
    space = Space({"v": Variable(min=low, max=high, log=log)})
    value = space.decode(np.array([unit]))["v"]
    assert low <= value <= high and space.encode({"v": value})[0] == pytest.approx(unit, abs=3e-5)
    assert narrow > 5 or float(render("{{ v }}", {"v": value})) == value
    assert len(render("{{ v }}", {"v": value})) <= 20


def test_a_large_narrow_range_keeps_its_digits():
    value = Space({"v": Variable(min=1e9, max=1e9 + 1)}).decode(np.array([1 / 3]))["v"]
    assert render("{{ v }}", {"v": value}) == "1000000000.333333"


def test_formats_are_pythons_and_a_field_never_overflows():
    values = {"load": 7.5e-5, "t": 2.0, "n": 3, "m": "alu"}
    template = "{{ load:.6e }}|{{ t:8.3f }}|{{n:03d}}|{{ m:>5 }}|{{ t:d }}"
    assert render(template, values) == "7.500000e-05|   2.000|003|  alu|2"
    with pytest.raises(ValueError, match="too wide for the 8 characters"):
        render("{{ t:8.3f }}", {"t": 12345.678})


def test_a_formatted_variable_is_stored_as_it_is_written(write, campaign_of):
    write("deck", "{{ a:6.2f }} {{ b:.2e }}")
    oracles = {"sim": {"command": "true", "templates": "deck", "outputs": ["f1", "f2"]}}
    variables = {"a": [0.004, 0.996], "b": [0, 1]}
    planner = Planner(campaign_of(oracles=oracles, variables=variables, budget={"cost": 10}))
    for job in drive(planner, trade_off):
        assert list(map(float, render("{{ a:6.2f }} {{ b:.2e }}", job.x).split())) == [
            *job.x.values()
        ]
        assert 0.01 <= job.x["a"] <= 0.99


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('{{ "%.6e" % a }}', "as in {{ a:.6e }}"),
        ("{{ '%8.3f'|format(a) }}", "as in {{ a:8.3f }}"),
        ('{{ "{:.3f}".format(a) }}', "as in {{ a:.3f }}"),
        ("{{ round(a, 3) }}", "would not be filled in"),
        ("{{ 2*a }}", "arithmetic belongs under formulas"),
        ("{{ a:.6q }}", "Python's formats"),
        ("{{ a:3.3f }}", "too wide"),
        ("{{ tiny:8.3f }}", "too few digits"),
        ("{{ small:.3f }}", "as 0.000"),
        ("{{ k:.2f }}", "writes 1e-06 as 0.00"),
    ],
)
def test_check_names_the_line_of_a_placeholder_that_would_go_wrong(write, command, text, remedy):
    write("deck", "{{1, 2}}\n" + text)
    oracles = {"sim": {"command": "true", "templates": "deck", "outputs": ["f1", "f2"]}}
    sections = {"variables": {"a": [0, 1], "tiny": [1e-5, 9e-5]}, "constants": {"k": 1e-6}}
    sections["formulas"] = {"small": "a * 1e-5"}
    code, _, error = command("check", write("c.yaml", small(oracles=oracles, **sections)))
    assert code == 2 and "deck:2: " in error and remedy in error and error.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_text_without_a_mark_is_read_and_written(attempt, encoding):
    assert render_file("é {{ w }}\n".encode(encoding), {"w": 3}) == "é 3\n".encode(encoding)
    script = (
        f"import sys; sys.stdout.buffer.write('ü f = 4\\r\\nDiverged\\r\\n'.encode('{encoding}'))"
    )
    for steps in ([], [["echo", "a first step prints f = 1"]]):
        oracle = {"steps": [*steps, [sys.executable, "-c", script]]}
        oracle["outputs"] = {"f1": {"regex": r"f = (\S+)"}}
        assert attempt(oracle, {}, f"read{len(steps)}").values == {"f1": 4}
        assert (
            attempt(oracle | {"fail_on": "diverged"}, {}, f"{len(steps)}").status is Status.FAILED
        )


def test_a_regex_that_drops_an_exponent_is_refused(attempt):
    oracle = {"command": "echo f = 1.5e-03", "outputs": {"f1": {"regex": r"f = ([\d.]+)"}}}
    assert "only '1.5' of the number '1.5e-03'" in attempt(oracle, {}).message


@pytest.mark.parametrize(
    "value", [np.ma.masked, np.ma.array([3.0], mask=True), np.timedelta64(5, "ns"), 1j, None]
)
def test_what_only_looks_like_a_number_is_bad_output(value):
    assert outcome_of({"f": value}, ["f"]).status is Status.BAD_OUTPUT
    assert outcome_of(np.ma.array(3.0), ["f"]).values == {"f": 3}


@pytest.mark.parametrize(("value", "cause"), [((1.0, 2.0), r"\(1.0, 2.0\)"), ("1.5", "is text")])
def test_tell_warns_of_what_it_cannot_use(campaign_of, value, cause):
    planner = Planner(campaign_of())
    with pytest.warns(UserWarning, match=f"job 1 .*{cause}"):
        planner.tell(planner.ask()[0], value)


@pytest.mark.parametrize("stored", ["<v />", "<v>0</v>"])
def test_a_workbooks_uncomputed_formula_is_named(campaign_of, tmp_path, stored):
    book = openpyxl.Workbook()
    for row in (["a", "b", "f1", "f2"], [0.1, 0.2, "=A2+B2", 0]):
        book.active.append(row)
    book.save(tmp_path / "raw.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
        zipfile.ZipFile(tmp_path / "d.xlsx", "w") as out,
    ):
        for name in raw.namelist():
            out.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored.encode(), raw.read(name)))
    data = read_earlier(campaign_of(initial={"data": "d.xlsx"}))
    assert flat_rows(data) == [({"a": 0.1, "b": 0.2}, {"f2": 0})]
    assert "f1 on line 2: a formula with no stored value" in data.notes[1]


def test_an_inch_mark_is_no_quote_but_a_stray_quote_swallows_no_rows(campaign_of, write):
    write("d.csv", 'a,b,f1,note\n0.1,0.2,1,5" pipe\n0.3,0.4,2,"two\nlines"\n')
    campaign = campaign_of(initial={"data": "d.csv"})
    assert [values["f1"] for _, values in flat_rows(read_earlier(campaign))] == [1, 2]
    write("d.csv", 'a,b,f1,note\n0.1,0.2,1,"big\n0.3,0.4,2,5" pipe\n')
    with pytest.raises(InputError, match=r"d.csv:2: a quote is never closed"):
        read_earlier(campaign)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1.0 mass[kg]\n2.0 1st_mode\n", ["mass", "mode"]),
        ("2.0 1st_mode\n1.0 mass[kg]\n[ 0.1 0.2 ]\n[[ 1 0 ]]", ["mass[kg]", "1st_mode"]),
        ("2.0 Mode [Hz]\n1.0 MASS [kg]\n", ["mass", "mode"]),
        ("1.0 x[0]\n2.0 x[1]\n[0.1 0.2]", ["x[0]", "x[1]"]),
    ],
)
def test_dakota_labels_may_have_units_and_digits(text, names):
    assert [value for value, _ in dakota.results(text, names, names).values()] == [1, 2]


@pytest.mark.parametrize(
    ("responses", "others"), [(["mass", "stress"], []), (["stress"], ["mass"])]
)
def test_a_dakota_value_with_another_label_is_not_taken(responses, others):
    for text in ("1.0 mass\n", "1.0 mass kg", "1.0 # Mass,"):
        with pytest.raises(ValueError, match="gives mass where stress belongs"):
            dakota.results(text, responses, ["stress"], others)


@pytest.mark.parametrize(
    "command",
    [
        ["sh", "-c", 'test -s "$DAKOTA_PARAMETERS_FILE" && echo 7 > "$DAKOTA_RESULTS_FILE"'],
        ["sh", "-c", 'test $# = 2 -a -s "$2" && echo 7 > "$1"', "_", "{RESULTS}", "{PARAMETERS}"],
    ],
)
def test_a_dakota_driver_finds_its_files_by_variable_or_token(attempt, command):
    oracle = {"command": command, "protocol": "dakota", "outputs": ["f1"]}
    assert attempt(oracle, {"a": 0.5}).values == {"f1": 7}


def test_the_probe_shows_where_each_value_came_from(write, command):
    outputs = {"f1": {"regex": r"f = (\S+)"}, "f2": {"json": "r.v", "file": "o.json"}}
    script = 'echo f = 1; echo f = 2.5; printf \'{"v": 3,\\n"r": {"v": 3}}\' > o.json'
    oracles = {"sim": {"command": ["sh", "-c", script], "outputs": outputs}}
    shown = command("check", write("c.yaml", small(oracles=oracles)), "--probe")[1]
    assert "f1 = 2.5 from stdout.txt:2 (last of 2): f = 2.5" in shown
    assert "warning: f1: the pattern matches 2 times" in shown and "from o.json:2: " in shown


def test_all_of_a_campaigns_errors_are_listed_with_their_lines(write, command):
    write("deck", "{{ wdth }}\n{{ a }} {{ 2*width }}")
    text = """\
        variables:
          a: [2, 1]
          width: [0, 1]
        objectives:
          f1: smaller
          f2: minimize
          f3: minimize
        oracles:
          one:
            command: solve
            templates: [deck, absent]
            worker: 2
            timeout: soon
            colour: red
            outputs: {f1: {regex: '('}, f2: {column: 1, take: most}}
        budget: {cost: 10}
        seed: 1
        seed: 2
        """
    code, _, error = command("check", write("c.yaml", text))
    lines = [int(number) for number in re.findall(r"c\.yaml:(\d+): ", error)]
    assert code == 2 and lines == [2, 5, 7, 11, 11, 11, 12, 13, 14, 15, 15, 18], error
    with pytest.raises(InputError, match=r"(?s)c.yaml:2: .*c.yaml:18: "):
        load_campaign(write("c.yaml", text))


def test_a_real_number_always_has_its_point():
    values = {"t": 1e-05, "big": 2e22, "both": [1e-07, "1e-07"], "name": "1e-05"}
    filled = render("{{ t }} {{ big }} {{ both }} {{ name }}", values)
    assert filled == '1.0e-05 2.0e+22 [1.0e-07, "1e-07"] 1e-05'


def test_a_formula_that_is_small_in_a_corner_is_refused_or_fails(write, command, attempt):
    write("deck", "{{ inertia:8.3f }}")
    oracle = {"command": "echo 1", "templates": "deck", "outputs": {"f1": {"regex": "(1)"}}}
    sections = {"variables": {"t": [0.2, 4]}, "formulas": {"inertia": "t^4 / 12"}} | ONE
    code, _, error = command("check", write("c.yaml", small(oracles={"sim": oracle}, **sections)))
    assert code == 2 and "deck:1: " in error and "as 0.000" in error
    sections["variables"] = {"t": [0, 4]}  # so that no format could do
    outcome = attempt(oracle, {"t": 0.2, "inertia": 1.33e-4}, **sections)
    assert outcome.status == "bad_output" and "0.000133 as zero" in outcome.message


def test_a_table_without_rows_is_explained_by_the_solvers_own_words(attempt):
    script = (
        "printf ' alpha   CL   CD\\n -----  ---  ---\\n' > polar; echo 'VISCAL: Convergence failed'"
    )
    oracle = {"command": ["sh", "-c", script], "outputs": {"f1": {"file": "polar", "column": "CD"}}}
    message = attempt(oracle, {}).message
    assert "the table has no rows" in message and "Convergence failed" in message


@pytest.mark.parametrize("failure", ["DiVerged", "größer als 1e9"])
def test_plain_text_is_found_in_any_block_of_a_long_log(attempt, failure):
    lines = "'step 1 at 25 °C\\n' * 40_000"
    script = f"print({lines} + 'it {failure}!\\n' + {lines} + 'f = 1')"
    oracle = {"command": [sys.executable, "-c", script], "outputs": {"f1": {"regex": "f = (.)"}}}
    assert attempt(oracle | {"fail_on": ["nan", failure.lower()]}, {}).status is Status.FAILED
    outcome = attempt(oracle | {"fail_on": ["nan", "it is"]}, {}, "sound")
    assert outcome.values == {"f1": 1} and outcome.origins["f1"]["line"] == 80_002


def test_reading_a_log_ends_with_its_worker(campaign_of, tmp_path):
    """The file is sparse, and would take hours to search."""
    oracle = {"command": "truncate -s 2T big", "outputs": {"f1": {"file": "big", "regex": "f(.)"}}}
    opened = open_oracle(worker_spec(campaign_of(oracles={"sim": oracle}, **ONE), "sim"), tmp_path)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(opened.evaluate, {}, 1, tmp_path / "job")
        until((tmp_path / "job/big").exists)
        time.sleep(1)
        opened.close()
        assert running.result(timeout=60).message == "its worker was stopped"
    (tmp_path / "job/big").unlink()


def test_only_a_log_that_came_back_in_part_counts_as_cut(attempt, tmp_path):
    oracle = {"command": ["sh", "-c", "sleep 0.1; yes f=1 | head -c 1050000"], "outputs": ["f1"]}
    attempt(oracle, {})
    assert not is_cut(tmp_path / "job/stdout.txt")
    for size, name in ((1_045_000, "whole"), (3_000_000, "cut")):
        attempt(oracle | {"command": ["sh", "-c", f"yes f=1 | head -c {size}"]}, {}, name)
        deliver(
            Outcome(Status.DONE), tmp_path / name, tmp_path / f"{name}-home", "all", []
        ).unpack()
        assert is_cut(tmp_path / f"{name}-home/stdout.txt") == (name == "cut")
    (tmp_path / "cut-home/stdout.txt.omitted").unlink()  # as format 1 left it
    assert is_cut(tmp_path / "cut-home/stdout.txt")
