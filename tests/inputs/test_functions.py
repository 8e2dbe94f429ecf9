"""Whether an oracle that is a Python object has been edited."""

import linecache
import sys
import types

import pytest

from orchestrator.inputs.functions import contents

CELL = """
import dataclasses, functools, pathlib, types
import numpy as np, pandas as pd, torch
from scipy.interpolate import CubicSpline
from scipy.stats import norm

@dataclasses.dataclass(slots=True)
class Slotted:
    force: float

class WithProperty:
    @property
    def force(self):
        return {0}

def layer():
    torch.manual_seed({0})
    return torch.nn.Linear(1, 1)

held = {1}
y = {0}
def oracle(x):
    return held, x.y
"""
HELD = [
    "types.SimpleNamespace(force={0})",
    "pathlib.Path('run{0}')",
    "range({0})",
    "CubicSpline([0, 1], [0, {0}])",
    "norm({0})",
    "layer()",
    "Slotted({0})",
    "WithProperty()",
    "np.vectorize(lambda v: {0} * v)",
    "functools.cache(lambda v: {0} * v)",
    "pd.DataFrame([[1]], columns=['c{0}'])",
    "[[[[[[[[[[[[{0}]]]]]]]]]]]]",
]


@pytest.fixture
def run_cell(monkeypatch):
    """Runs a cell as a notebook does, and gives the oracle that it defines."""

    def run_cell(held, number):
        text, name = CELL.format(number, held.format(number)), f"<cell {number}>"
        monkeypatch.setitem(linecache.cache, name, (0, None, text.splitlines(True), name))
        monkeypatch.setitem(sys.modules, "__main__", main := types.ModuleType("__main__"))
        exec(compile(text, name, "exec"), vars(main))
        return main.oracle

    return run_cell


@pytest.mark.parametrize("held", HELD)
def test_a_changed_value_is_an_edit_and_running_the_cell_again_is_none(run_cell, held):
    first, again, changed = (set(contents(run_cell(held, number))[0]) for number in (1, 1, 2))
    assert first == again and not first & changed


def test_a_global_with_the_name_of_an_attribute_is_no_part_of_the_function(run_cell):
    assert contents(run_cell("0", 1))[0] == contents(run_cell("0", 2))[0]


def test_other_bytecode_for_the_same_source_is_no_edit(run_cell):
    before = contents(oracle := run_cell("0", 1))[0]
    code = oracle.__code__
    oracle.__code__ = code.replace(co_consts=(*code.co_consts, "as another Python has it"))
    after = contents(oracle)[0]
    assert before[0] != after[0] and before[1] == after[1]
