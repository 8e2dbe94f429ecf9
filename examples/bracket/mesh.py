"""Writes mesh.inp: a tapered plate with a window, in one layer of bricks."""

import json
import sys
from pathlib import Path

x = json.loads(Path("params.json").read_text())
if x["far_gap"] <= 0:
    sys.exit("ERROR: the window has no height at its far end")


def divided(edges, counts):
    parts = zip(edges, edges[1:], counts, strict=False)
    return [a + (b - a) * i / n for a, b, n in parts for i in range(n)] + edges[-1:]


n = x["divisions"]
along = divided([0, x["heel"], x["length"] - x["nose"], x["length"]], [n, 4 * n, n])
columns, rows = len(along), 3 * n + 1


def node(i, j, k):
    return 1 + i + columns * (j + rows * k)


lines, bricks = ["*NODE, NSET=ALL"], []
for i, at in enumerate(along):
    height = x["root"] + (x["tip"] - x["root"]) * at / x["length"]
    rail = min(x["rail"], 0.49 * height)
    for j, down in enumerate(divided([0, rail, height - rail, height], [n, n, n])):
        for k in (0, 1):
            lines.append(f"{node(i, j, k)}, {at:.6f}, {-down:.6f}, {k * x['plate']:.6f}")
        if i < columns - 1 and j < rows - 1 and not (n <= i < 5 * n and n <= j < 2 * n):
            corners = [(i, j + 1), (i + 1, j + 1), (i + 1, j), (i, j)]
            bricks.append([node(*corner, k) for k in (0, 1) for corner in corners])
lines.append("*ELEMENT, TYPE=C3D8I, ELSET=PLATE")
lines += [", ".join(map(str, [number, *brick])) for number, brick in enumerate(bricks, 1)]
for name, i in (("WALL", 0), ("TIP", columns - 1)):
    lines += [f"*NSET, NSET={name}", *(f"{node(i, j, k)}," for j in range(rows) for k in (0, 1))]
Path("mesh.inp").write_text("\n".join(lines) + "\n")
