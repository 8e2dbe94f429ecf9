"""Fixed-width tables with the quirks of solvers' printouts, each with its right answer."""

QUIRKS = [
    "ragged lead",
    "wrapped",
    "short rows",
    "empty section",
    "total",
    "footer",
    "page headers",
    "two-line heading",
]
NAMES = ["lift", "drag", "Temp", "Press", "ux", "uy", "CL", "mass", "sigma", "tphl", "ileak"]
LABELS = ["N1", "OUT2", "PUMP", "WEIR", "web", "rib", "spar"]
SPELLINGS = ["{:.3f}", "{:.5E}", "{:.2f}", "{:.4e}"]
FOOTERS = ["elapsed:", "Warnings", "restarts", "Maximum", "checksum"]
PAGES = ["1   MODEL 7     JANUARY  5, 2026     PAGE  {}", "\fSolver 2.1     page {} of 9"]
TAKES = {"last": lambda v: v[-1], "first": lambda v: v[0], "max": max, "min": min, "sum": sum}


def printed_table(rng, quirks):
    """The text, a reader's keys, and the value; NaN where the only right answer is a refusal."""
    if "wrapped" in quirks:
        quirks = set(quirks) & {"wrapped", "empty section"}
    names = rng.sample(NAMES, rng.randint(5, 8) if "wrapped" in quirks else rng.randint(2, 5))
    count, width = rng.randint(3, 6), rng.randint(14, 16)
    is_labelled = "wrapped" not in quirks and "footer" not in quirks and rng.random() < 0.5
    labels = rng.sample(LABELS, count) if is_labelled else [str(i + 1) for i in range(count)]
    forms = [rng.choice(SPELLINGS) for _ in names]
    rows = [[form.format(rng.uniform(1, 900)) for form in forms] for _ in labels]
    sought, take = rng.randrange(len(names)), rng.choice(list(TAKES))
    values = [float(row[sought]) for row in rows]
    sums = [
        f.format(sum(map(float, own)))
        for f, own in zip(forms, zip(*rows, strict=True), strict=True)
    ]
    lead = [["id"], *([label] for label in labels)]
    if "ragged lead" in quirks:
        lead = [["id", "grid"], [labels[0], "CEN/4"]]
        lead += [rng.choice([[label, "CEN/4"], ["", "7"], ["", ""]]) for label in labels[1:]]
    if "short rows" in quirks:
        for row in rng.sample(rows, 2):
            blank = rng.choice([i for i in range(len(names)) if i != sought])
            row[blank] = ""
    table = [[*first, *rest] for first, rest in zip(lead, [names, *rows], strict=True)]

    def line(cells):
        return "".join(cell.rjust(width) for cell in cells).rstrip()

    lines, rule = list(map(line, table)), "-" * width * len(table[0])
    if "wrapped" in quirks:
        start = rng.randint(0, 1)  # with or without the ids
        table = [row[start:] for row in table]
        per_line = rng.randint(-(-len(table[0]) // 2), len(table[0]) - 1)
        lines = [line(part) for row in table for part in (row[:per_line], row[per_line:])]
    if "page headers" in quirks:
        lines.insert(rng.randint(2, len(lines)), rng.choice(PAGES).format(rng.randint(2, 9)))
    if "two-line heading" in quirks:
        below = rng.choice([["(kN)"], ["[m/s]"], ["@Loc 1"], ["max", "mean"]])
        lines.insert(1, line([rng.choice(below) for _ in table[0]]))
    if "total" in quirks:
        label = rng.choice(["Total", "System", "", "ALL"])
        lines += [rule] * (rng.random() < 0.6) + [line([label, *[""] * (len(lead[0]) - 1), *sums])]
        take = "max" if take == "last" else take  # a user may well want the last line
    elif "footer" in quirks:
        cells = [rng.choice(FOOTERS), *(str(rng.randint(1, 9)) for _ in table[0][1:])]
        lines.append(rng.choice([line, " ".join])(cells))
    is_numbered = "wrapped" not in quirks and rng.random() < 0.4
    reader = {"column": len(lead[0]) + sought + 1 if is_numbered else names[sought], "take": take}
    expected = TAKES[take](values)
    if "empty section" in quirks:
        said = rng.choice([["No nodes were flooded.", ""], ["None", ""], []])
        lines[:0] = ["Flooding Summary", "*" * 16, "", *said, "Outfall Summary", "*" * 15, ""]
        reader["after"] = rng.choice(["Flooding Summary", "Outfall Summary"])
        expected = expected if reader["after"] == "Outfall Summary" else float("nan")
    return "\n".join(lines) + "\n", reader, expected
