import json

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError, load_campaign
from orchestrator.campaign.schema.fields import parse_duration
from orchestrator.inputs.json_schema import json_schema
from orchestrator.inputs.loading import load_runnable
from orchestrator.inputs.oracle_files import digest
from tests.support import ROOT, SIMS, small

CLEAN = """\
variables:
  a: [1e-3, 1e3]
objectives:
  f1: minimize
oracles:
  sim:
    python: sims.py:f1
    outputs: [f1]
budget: {cost: 10}
"""


@pytest.fixture
def load(write):
    return lambda text, *overrides: load_campaign(write("c.yaml", text), overrides)


def test_exponents_are_numbers_everywhere(load):
    text = CLEAN.replace("    outputs", "    options: {grid: [1e-3, 1e3]}\n    outputs")
    campaign = load(text + "constants: {k: 1e-3, text: '1e3'}")
    assert campaign.variables["a"].bounds == (0.001, 1000)
    assert campaign.oracles["sim"].options == {"grid": [0.001, 1000]}
    assert campaign.constants == {"k": 0.001, "text": "1e3"}


def test_words_that_yaml_1_1_reads_as_booleans_stay_text(load):
    extra = "  y: {choices: [on, off, no, 0012, 4]}\n  n: [0, 1]\n  NO: [0, 1]\n"
    campaign = load(CLEAN.replace("objectives", extra + "objectives"))
    assert list(campaign.variables) == ["a", "y", "n", "NO"]
    assert campaign.variables["y"].choices == ["on", "off", "no", "0012", 4]


@pytest.mark.parametrize("goal", ["Minimize", "minimise", "min", "{goal: MIN}"])
def test_spellings_of_a_goal_agree(load, goal):
    assert load(CLEAN.replace("minimize", goal)) == load(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings_and_line_ends_agree(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n").encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("objectives:", "objetives:", r"c.yaml:3: objetives: .*did you mean 'objectives'"),
        ("budget:", "variables: {}\nbudget:", r"c.yaml:9: variables: given twice, first on line 1"),
        ("[1e-3, 1e3]", "[2, 1]", r"c.yaml:2: variables.a: min \(2\) must be below max"),
        ("[1e-3, 1e3]", "{min: 0, max: 1, log: true}", r"c.yaml:2: .*above 0"),
        ("[1e-3, 1e3]", "[0, .inf]", r"c.yaml:2: variables.a"),
        ("minimize", "smaller", r"c.yaml:4: objectives.f1: 'smaller' is not known"),
        ("[f1]", "[f2]", r"c.yaml:4: objectives.f1: no oracle gives it.*f2"),
        ("objectives:", "rounds: true\nobjectives:", r"c.yaml:3: rounds: .*belongs under strategy"),
        ("    outputs", "    worker: 2\n    outputs", r"c.yaml:8: .*did you mean 'workers'"),
        ("    outputs", "    timeout: soon\n    outputs", r"c.yaml:8: .*not a duration"),
        ("    outputs", "    resources: {gpu: 1}\n    outputs", r"c.yaml:8: .*'gpus'"),
        ("    outputs", "    templates: [a]\n    outputs", r"c.yaml:8: .*python oracle"),
        (
            "python: sims.py:f1",
            "command: a\n    collect: ['**.raw']",
            r"c.yaml:8: .*no file pattern",
        ),
        ("    python", "\tpython", r"c.yaml:7: .*spaces, not tabs"),
        ("budget: {cost: 10}", "", r"budget: missing"),
        ("{cost: 10}", "{cost: 0.5}", r"c.yaml:9: budget.cost: one run of every oracle"),
        ("budget", "constraints: {c: {equals: 1}}\nbudget", r"c.yaml:9: .*tolerance"),
        ("budget", "constraints: {c: {min: 1}}\nbudget", r"c.yaml:9: .*no oracle gives it"),
        ("budget", "constants: {a: 1}\nbudget", r"c.yaml:9: constants.a: a is already a name"),
        ("sims.py:f1", "!!python/object:os.system x", r"c.yaml:7: .*not supported"),
    ],
)
def test_a_fault_is_reported_with_its_line_and_key(load, old, new, expected):
    with pytest.raises(InputError, match=expected):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [x, x]\n"
        + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
        "a0: &a0 {k: 1}\n"
        + "".join(f"a{i + 1}: &a{i + 1} {{<<: [{f'*a{i}, ' * 9}]}}\n" for i in range(12)),
        "a: &a [*a]",
        "a: " + "[" * 5000,
        "#" * (2 << 20),
        CLEAN.replace("  a: ", "".join(f"  v{i}: [0, 1]\n" for i in range(500)) + "  a: "),
    ],
    ids=["aliases", "merges", "cycle", "depth", "size", "variables"],
)
def test_input_past_a_limit_is_refused(load, text):
    with pytest.raises(InputError, match="limit"):
        load(text)


def test_anchors_merge_and_overrides_apply(load):
    text = "x-pool: &pool {workers: 3, cost: 2}\n" + CLEAN.replace(
        "    outputs", "    <<: *pool\n    cost: 1\n    outputs"
    )
    campaign = load(text, "budget.time=1h30m", "strategy.preset=paper", "strategy.tau=1e-2")
    assert (campaign.oracles["sim"].workers, campaign.oracles["sim"].cost) == (3, 1)
    assert (campaign.budget.time, campaign.strategy.model, campaign.strategy.tau) == (
        5400,
        "icm",
        0.01,
    )
    with pytest.raises(InputError, match=r"--set: budget.cots: .*'cost'"):
        load(CLEAN, "budget.cots=5")


def test_a_command_is_split_without_a_shell(load):
    command = "command: run --a={{ a }} 'two words' 007 $HOME"
    oracle = load(CLEAN.replace("python: sims.py:f1", command)).oracles["sim"]
    assert oracle.command == ["run", "--a={{ a }}", "two words", "007", "$HOME"]


def test_check_finds_unknown_placeholders_and_missing_files(write):
    write("deck.in", "fine {{ a }}\nwrong {{ bb }}")
    oracles = {"sim": {"command": "run", "templates": ["deck.in"], "outputs": ["f1", "f2"]}}
    with pytest.raises(InputError, match=r"deck.in:2: \{\{ bb \}\} .*did you mean 'b'"):
        load_runnable(write("c.yaml", small(oracles=oracles)))
    with pytest.raises(InputError, match=r"c.yaml:\d+: oracles.f1.python: no such file"):
        load_runnable(write("c.yaml", small()))


def test_the_digest_follows_every_file_that_is_used(write):
    for folder in ("here", "there"):
        write(f"{folder}/sims.py", SIMS)
        write(f"{folder}/helper.py", "")
    here, there = (load_campaign(write(f"{f}/c.yaml", small())) for f in ("here", "there"))
    write("there/notes.txt", "unused")
    assert digest(here) == digest(there)
    write("there/helper.py", "changed = True")
    assert digest(here) != digest(there)


@given(st.integers(0, 99), st.integers(0, 59), st.integers(1, 59))
def test_forms_of_a_duration_agree(hours, minutes, seconds):
    total = 3600 * hours + 60 * minutes + seconds
    forms = [
        total,
        f"{total}s",
        f"{hours}h{minutes}m{seconds}s",
        f"{hours}:{minutes:02}:{seconds:02}",
    ]
    forms.append(f" {hours} Hours {minutes} min {seconds} sec")
    assert {parse_duration(form) for form in forms} == {total}


@given(st.text("0123456789.:smhde -", max_size=8))
def test_a_duration_is_positive_or_refused(text):
    try:
        assert 0 < parse_duration(text) < float("inf")
    except ValueError as error:
        assert "not a duration" in str(error)


@given(
    st.integers(0, len(CLEAN)), st.integers(0, 6), st.text("ab1:[]{},&*!|-'\" \n#<?", max_size=4)
)
def test_a_mangled_file_loads_or_gets_a_located_message(tmp_path, at, cut, inserted):
    (tmp_path / "c.yaml").write_text(CLEAN[:at] + inserted + CLEAN[at + cut :])
    try:
        assert load_campaign(tmp_path / "c.yaml").oracles
    except InputError as error:
        assert "c.yaml:" in str(error)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/*.yaml")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_the_schema_accepts_the_examples_and_catches_a_typo(path):
    from orchestrator.inputs.yaml_reader import Document

    assert load_runnable(path).oracles
    data, schema = Document(path.read_text(), "").data, json.loads(json.dumps(json_schema()))
    jsonschema.validate(data, schema)
    assert "worse than this value" in json.dumps(schema["$defs"]["Objective"])
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | yaml.safe_load("objetives: {}"), schema)
