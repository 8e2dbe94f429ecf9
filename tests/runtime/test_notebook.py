"""Functions as oracles, from a real kernel."""

import threading

import nbformat
import pytest
from nbclient import NotebookClient

from orchestrator import InputError, load_campaign, load_result, run
from orchestrator.inputs.functions import contents
from tests.support import ROOT, small, succeeds


def execute(notebook, folder):
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


@pytest.mark.full
def test_the_example_notebook(tmp_path):
    outputs = execute(nbformat.read(ROOT / "examples/notebook.ipynb", 4), tmp_path)
    shown = [output.get("data", {}) for output in outputs]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 4
    assert any("<th>mass</th>" in data.get("text/html", "") for data in shown)
    assert len(load_result(tmp_path / "runs/cantilever").front) > 3
    assert "to resume, call run" in succeeds("status", tmp_path / "runs/cantilever")


INTERRUPTED = """
import os, pathlib, signal, time
from orchestrator import load_campaign, load_result, run
kernel, folder, scale = os.getpid(), pathlib.Path.cwd(), 1

class Rig:
    def __call__(self, x):
        with open(folder / "calls", "a") as log:
            print(x["a"], file=log)
        count = len((folder / "calls").read_text().split())
        if count == 1:
            time.sleep(100)
        if count == 2:
            os._exit(3)
        if count == 4:
            os.kill(kernel, signal.SIGINT)
            time.sleep(1)
        return scale * x["a"]

def go(cost):
    oracle = {"python": Rig, "outputs": ["f"], "timeout": 10, "retries": 2}
    sections = {"variables": {"a": [0, 1]}, "objectives": {"f": "minimize"}}
    sections |= {"oracles": {"rig": oracle}, "budget": {"cost": cost}}
    return run(load_campaign(sections), "run")

try:
    go(6)
except KeyboardInterrupt:
    print("it was", load_result("run").state, load_result("run").spent)
"""


@pytest.mark.full
def test_a_class_is_isolated_interrupted_resumed_and_edited(tmp_path):
    cells = [INTERRUPTED, "print('then', go(6).state)", "scale = 2; go(7)"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    said = "".join(output.get("text", "") for output in execute(notebook, tmp_path))
    assert "it was stopped 4.0" in said and "then finished" in said
    assert len((tmp_path / "calls").read_text().split()) == 7
    done = load_result(tmp_path / "run").evaluations().query("status == 'done'")
    assert list(done.before_edit) == [True] * 4 + [False]


def test_what_cannot_be_sent_is_named_before_any_job(tmp_path):
    guard = threading.Lock()

    def measure(x):
        with guard:
            return {"f1": 1, "f2": 2}

    with pytest.raises(InputError, match="it holds guard, a lock"):
        run(
            load_campaign(small(oracles={"o": {"python": measure, "outputs": ["f1", "f2"]}})),
            tmp_path / "run",
        )
    assert not (tmp_path / "run").exists()


def test_a_fingerprint_follows_code_and_values_but_not_lines():
    def scaled(factor):
        return lambda x: factor * x["a"]

    def the_same(factor):
        return lambda x: factor * x["a"]

    def another(factor):
        return lambda x: factor + x["a"]

    first, *others = (contents(f)[0] for f in (scaled(2), the_same(2), scaled(3), another(2)))
    assert [other == first for other in others] == [True, False, False]
