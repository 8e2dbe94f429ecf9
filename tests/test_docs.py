"""The manual's commands are run or parsed, its YAML is validated, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
import typer

import orchestrator
from docs import reference
from orchestrator import load_campaign, load_result
from orchestrator.campaign.schema.oracle import Oracle
from orchestrator.cli.main import app
from orchestrator.inputs.yaml_reader import Document
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def blocks(language, text=MANUAL):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


@pytest.mark.parametrize("text", blocks("yaml"), ids=lambda text: text.split(":")[0])
def test_yaml_is_valid(write, text):
    data = Document(text, "manual").data
    if list(data) == ["oracles"]:
        assert all(Oracle.model_validate(oracle).outputs for oracle in data["oracles"].values())
    else:
        assert load_campaign(write("c.yaml", text)).oracles


def test_every_command_line_parses():
    lines = re.findall(r"(?:^|-- )orchestrator ([^\n>#]*)", "".join(blocks("sh")), re.M)
    assert len(lines) > 10
    for name, *arguments in map(shlex.split, lines):
        typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("file", reference.PAGES)
def test_the_reference_is_what_the_schema_and_the_commands_say(file):
    text = reference.PAGES[file]()
    assert (ROOT / "docs" / file).read_text() == text, "run `make docs`"
    assert ": None" not in text, "an option lacks its help"


@pytest.mark.parametrize("name", ["README.md", "CHANGELOG.md"])
def test_links_from_outside_the_site_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / name).read_text()):
        assert (ROOT / path).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.full
def test_the_tutorial_leads_to_a_front(write, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    for name, text in re.findall(r"<!-- file: (\S+) -->\n```\w+\n(.*?)```", page, re.S):
        write(name, text)
    subprocess.run(["bash", "-ec", "".join(blocks("sh", page))], cwd=tmp_path, check=True)
    result = load_result(tmp_path / "runs/heatsink")
    assert len(result.front) >= 3 and 40 < result.spent <= 45
    assert all(entry["values"]["pressure"] <= 10 for entry in result.front)
    assert len(result.evaluations().query("fins == 14 and height == 40 and status == 'done'")) == 3
    assert "was 25 and is now 10" in (result.directory / "report.html").read_text()
    assert (tmp_path / "front.csv").read_text()


@pytest.mark.full
def test_the_python_examples_run_on_the_starter_campaign(command, tmp_path):
    command("init", tmp_path)
    code = "".join(blocks("python", (ROOT / "docs/results.md").read_text()))
    code += "".join(blocks("python", (ROOT / "docs/models.md").read_text()))
    code += "".join(blocks("python", (ROOT / "docs/notebooks.md").read_text()))
    code += "".join(blocks("python", (ROOT / "README.md").read_text())).replace("/beam", "/readme")
    code += "print(build(torch.rand(6, 2).double(), torch.randn(6, 2).double()).num_outputs, 'GPs')"
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert "predicted_mass" in shown and "the cost budget is used" in shown and "2 GPs" in shown


def test_every_public_name_can_be_imported():
    assert all(getattr(orchestrator, name).__name__ == name for name in orchestrator.__all__)
