"""Problems with scatter on real solvers. A deck holds many parts, to sample yields quickly."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.problems.toleranced import Toleranced

AT_ONCE = 256  # parts in one deck
BAYS, LENGTH = 3, 150.0


def _in_decks(solve, names):
    """From a solver of rows to a `measure` of numbers or arrays."""

    def measure(x):
        columns = np.broadcast_arrays(*(x[name] for name in names))
        rows = np.column_stack([column.ravel() for column in columns])
        with tempfile.TemporaryDirectory() as folder:
            found = [
                solve(rows[i : i + AT_ONCE], Path(folder)) for i in range(0, len(rows), AT_ONCE)
            ]
        return [column.reshape(columns[0].shape)[()] for column in np.hstack(found)]

    return measure


def _bias(rows, folder):
    """A common-emitter stage in ngspice: the least power with enough gain and room to swing."""
    lines = ["stages"]
    for i, (top, bottom, collector, emitter, beta) in enumerate(rows):
        lines += [f".model t{i} npn is=1e-14 bf={beta} vaf=80", f"v{i} s{i} 0 12"]
        lines += [f"rt{i} s{i} b{i} {top}k", f"rb{i} b{i} 0 {bottom}k", f"q{i} c{i} b{i} e{i} t{i}"]
        lines += [f"rc{i} s{i} c{i} {collector}k", f"re{i} e{i} 0 {emitter}k"]
    lines += [".control", "set numdgt=10", "op", "print all", "quit", ".endc", ".end"]
    (folder / "bias.cir").write_text("\n".join(lines) + "\n")
    said = subprocess.check_output(
        ["ngspice", "-b", "bias.cir"], cwd=folder, text=True, stderr=subprocess.DEVNULL
    )
    found = dict(re.findall(r"^(\S+) = (\S+)$", said, re.M))
    supply, volts = (
        np.array([float(found[name.format(i)]) for i in range(len(rows))])
        for name in ("v{}#branch", "c{}")
    )
    collector, emitter = rows[:, 2], rows[:, 3]
    current = (12 - volts) / collector
    gain = collector / (emitter + 0.026 / current) * 10 / (10 + collector)  # into 10 kΩ
    return np.array([-12e3 * supply, 1 - gain / 6, 5 - volts, volts - 8])


def _bracket(rows, folder):
    """A tapered cantilever of brick elements in CalculiX: the least volume within two limits."""
    nodes, bricks, loads, count = [], [], [], 4 * (BAYS + 1)
    for i, (root, tip, width, load) in enumerate(rows):
        for j, height in enumerate(np.linspace(root, tip, BAYS + 1)):
            for k, (y, z) in enumerate([(-1, -1), (1, -1), (1, 1), (-1, 1)]):
                place = f"{LENGTH * j / BAYS:.8g},{y * width / 2:.8g},{z * height / 2:.8g}"
                nodes.append(f"{i * count + 4 * j + k + 1},{place}")
        for j in range(BAYS):
            corners = i * count + 4 * j + np.arange(1, 9)
            bricks.append(",".join(map(str, [i * BAYS + j + 1, *corners])))
        loads += [f"{(i + 1) * count - k},3,{-load / 4:.8g}" for k in range(4)]
    deck = ["*NODE", *nodes, "*ELEMENT,TYPE=C3D8I,ELSET=ALL", *bricks, "*NSET,NSET=TIP"]
    deck += [str((i + 1) * count) for i in range(len(rows))] + ["*BOUNDARY"]
    deck += [f"{i * count + k},1,3" for i in range(len(rows)) for k in range(1, 5)]
    deck += ["*MATERIAL,NAME=M", "*ELASTIC", "70000,0.33", "*SOLID SECTION,ELSET=ALL,MATERIAL=M"]
    deck += ["*STEP", "*STATIC", "*CLOAD", *loads, "*NODE PRINT,NSET=TIP", "U"]
    deck += ["*EL PRINT,ELSET=ALL", "S", "*END STEP"]
    (folder / "beam.inp").write_text("\n".join(deck) + "\n")
    subprocess.run(["ccx", "beam"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    table = [line.split() for line in (folder / "beam.dat").read_text().splitlines()]
    table = [words for words in table if words and words[0].isdigit()]
    sag = np.abs([float(words[3]) for words in table[: len(rows)]])
    stress = np.abs([float(words[2]) for words in table[len(rows) :]]).reshape(len(rows), -1)
    volume = LENGTH * rows[:, 2] * rows[:, :2].mean(axis=1) / 1000
    return np.array([volume, sag / 1.5 - 1, stress.max(axis=1) / 60 - 1])


_RESISTORS = {"top": [60, 200], "bottom": [8, 20], "collector": [3, 9], "emitter": [0.25, 0.8]}
_SIZES = {"root": [20, 50], "tip": [8, 30], "width": [4, 12]}
PROBLEMS = {
    "bias (ngspice)": Toleranced(
        _in_decks(_bias, [*_RESISTORS, "beta"]),
        _RESISTORS,
        dict.fromkeys(_RESISTORS, "1%") | {"beta": "10%"},
        {"power": 15},
        3,
        {"beta": 200},
        is_solver=True,
    ),
    "beam (CalculiX)": Toleranced(
        _in_decks(_bracket, [*_SIZES, "load"]),
        _SIZES,
        {"root": 0.3, "tip": 0.3, "width": {"within": 0.15}, "load": "3%"},
        {"volume": 35},
        2,
        {"load": 800},
        is_solver=True,
    ),
}
