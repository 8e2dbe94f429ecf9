"""python bench.py SHEET: fills in a sheet with what a made-up lab would measure."""

import csv
import math
import sys
from pathlib import Path


def measure(x):
    resin, solvent = float(x["resin"]), float(x["solvent"])
    silica, wax, plasticiser = (float(x[name]) for name in ("silica", "wax", "plasticiser"))
    if x["process"] == "oven":
        cure = math.exp(-(((float(x["temperature"]) - 120 - solvent) / 45) ** 2))
    else:  # silica scatters the light
        cure = 1.1 * math.exp(-(math.log(float(x["dose"]) / (300 + 40 * silica)) ** 2))
    filler = 4 * silica * math.exp(-silica / 14) + 3 * wax * math.exp(-wax / 4)
    return {
        "hardness": cure * (resin + filler - 0.4 * plasticiser),
        "viscosity": 2500 * math.exp(0.09 * silica - 0.05 * solvent - 0.11 * plasticiser),
    }


if __name__ == "__main__":
    sheet = Path(sys.argv[1])
    rows = list(csv.DictReader(sheet.read_text().splitlines()))
    with sheet.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row | {k: round(v, 1) for k, v in measure(row).items()} for row in rows)
