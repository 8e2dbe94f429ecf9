"""The column reader gives the right cell or refuses; it never gives another cell."""

import random
import tracemalloc
from collections import Counter

import pytest

from oracles.readers import origin_of, read_value
from oracles.spec import Reader

LAMMPS = "Step Temp Press\n100 1.65 5.80\nLoop time of 0.5 on 1 procs\nHistogram: 1 0 0 0 0 0\n"
NGSPICE = "Index frequency v(out)\n4\t1.0e+03\t2.47e-02,\t-1.55e-01\n"
FOAM = "# Time\tp\tU\tT\n2\t6.5\t(1.2 0.4 0.6)\t310.5\n"
COMSOL = "% freq (Hz)   Temperature (K)   Mass (kg)\n10            300.5             2.5\n"
XFOIL = "alpha  Top Xtr  Bot Xtr  Cpmin  Hinge  XCp\n2.0  0.41  0.90  -1.41  0.0  0.3\n"
BUCKLING = " MODE NO       BUCKLING\n                FACTOR\n\n      1   0.5000000E+02\n"
CCX = """
 stresses (elem, integ.pnt.,sxx,syy) for set ALL and time  0.1000000E+01

         1   1  1.500000E+01 -2.000000E+00
         1   2 -3.500000E+01  4.000000E+00

 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        77  1.000000E-03  9.900000E+01  0.000000E+00
"""
PAGED = "Index  time  v\n-----\n0  0.0  1\n1  0.1  9\n\f\nIndex  time  v\n-----\n2  0.2  4\n"


@pytest.fixture
def read(write):
    def read(content, column, **options):
        return read_value(Reader(column=column, **options), write("stdout.txt", content).parent)

    return read


@pytest.mark.parametrize(
    ("content", "column", "value"),
    [
        (LAMMPS, "Temp", 1.65),
        (LAMMPS, 2, 1.65),
        ("Step Temp Press\n9 1.6 5.8\nStep Volume Density\n9 600 0.83\n", "Press", 5.8),
        ("a b\n1 2\nc d\n3 4\n", "b", 2),
        (NGSPICE, "frequency", 1000),
        (NGSPICE, "v(out)[1]", -0.155),
        (FOAM, "T", 310.5),
        (FOAM, "U[0]", 1.2),
        (FOAM, 4, 310.5),
        ("# Time (fx fy fz) m\n1 (2 3 4) 5\n", "fy", 3),
        (COMSOL, "Temperature (K)", 300.5),
        (COMSOL, "Temperature", 300.5),
        ("t [s] F [N] u [mm]\n1 2 3\n", "F", 2),
        (XFOIL, "Cpmin", -1.41),
        (XFOIL, "Bot Xtr", 0.9),
        ("alpha Top Xtr Bot Xtr CL\n2 0.4 0.9 1.1\n", "CL", 1.1),
        (BUCKLING, "FACTOR", 50),
        (BUCKLING, "BUCKLING", 50),
        ("step volume energy press\n2 5.80000-117.40000 2.500\n", "energy", -117.4),
        ("node ux uy\n7 1,25000E-03 2,50000E-03\n", "uy", 0.0025),
        ("node;ux;uy\n7;1,25;2,5\n", "uy", 2.5),
        ("| Iter| CL| CD|\n| 9| 0.3| 0.021|\n", "CD", 0.021),
        ("+---+---+\n| a | b |\n+---+---+\n| 1 | 2 |\n+---+---+\n", 2, 2),
        ("step T p\ns K bar\n1 2 3\n", "T", 2),
        ("step T p\n1 2 3\nWARNING: bad thing\n2 4 5\n", "T", 4),
        ("step T p\n1 2 3\n2 3 4\n# restart from checkpoint\n3 4 5\n", "T", 4),
        ("# T is in kelvin\nstep T\n# T starts cold\n1 2\nT has converged\n", "T", 2),
        ("step T p\n1 2 3\nTotal 7 8\n", "T", 2),
        ("step T p\n1 2 3 converged\n", "p", 3),
        ("step T p\n1 2 3\nstep p T\n2 4 5\n", "T", 5),
        ("step t\n1 2\nstep T\n1 5\n", "t", 2),
        ('VARIABLES = "x", "Cp"\nZONE I=2\n0.1 0.5\n0.2 0.7\n', "Cp", 0.7),
        (",x,y\n0,1.5,2.5\n", "x", 1.5),
        ("x,y,\n1.5,2.5,\n", "y", 2.5),
        ("time,status,y\n2024-01-01 12:00,all good,2.5\n", "y", 2.5),
        ("        x    y\nrow1  1.5  2.5\n", "x", 1.5),
        ("step   lift   drag\n   1   0.50   0.01\n   2          0.02\n", "drag", 0.02),
        ("from to weight\n1 2 0.5\n", "weight", 0.5),
        ("# u is in SI\nstep u [m] v w\n1 2 3 4\n", "u", 2),
        ("case stress\nup 7\ndown 8\n", "stress", 8),
        ("id,mass\n1,10\n2,20\nA3,50\n", "mass", 50),
        ("name,mass\nwing,10\nerror,20\ninfo-panel,50\n", "mass", 50),
        ("part  F\na  1\nb  2\n\nCPU-time:   3.2\n", "F", 2),
        ("2 3\n1 2 3\n4 5 6\n", 3, 6),
        ("version 2 1\n1.5 2.5\n", 2, 2.5),
    ],
)
def test_the_right_cell_is_found(read, content, column, value):
    assert read(content, column) == value
    assert read(content.replace("\n", "\r\n").encode("utf-16-le"), column) == value


@pytest.mark.parametrize(
    ("content", "column", "cause"),
    [
        ("time v i\n0. 0. 0.\n2.0n 900.0m 2.4u\n", "v", "stdout.txt:3: '900.0m'"),
        (NGSPICE, "v(out)", "several components"),
        (FOAM, "U", "several components"),
        ("n cost\n1 1,250\n", "cost", "decimal mark or part thousands"),
        ("Top Xtr CL CD\n0.4 1.2 0.02\n", "CL", "cannot tell which cell"),
        ("x y\n1 1.5 2.5\n", "x", "cannot tell which cell"),
        ("x,y\n1,5,2,5\n", "y", "cannot tell which cell"),
        ("step lift drag\n1 0.5 0.01\n2 0.02\n", "lift", "has 2 cells"),
        ("step a b\n1 2 3\n2 N/A N/A\n", "a", "'N/A'"),
        ("step a b\n1 2 3\n2 -nan(ind) 1.#QNAN\n", "a", "nan"),
        ("n u\n1 2\n2 3\nReaction forces at the supports\n1 70\n", "u", "cannot tell whether"),
        ("it res cd\n1 0.5 1\n2 Overflow Overflow\n", "cd", "Overflow"),
        ("t v t v\n1 2 1 3\n", "v", "several columns"),
        ("step a b\n2 5.800001117.40000 2.500\n", "b", "run together"),
        ("1 2 3\n4 5 6\n\ndone\n7 8\n", 2, "stands apart"),
    ],
)
def test_a_doubt_is_refused_with_its_cause(read, content, column, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, column)


@pytest.mark.parametrize(
    ("take", "value"),
    {"last": 4, "first": 1, "min": -9, "max": 4, "absmax": 9, "sum": -4, "mean": -4 / 3}.items(),
)
def test_take_spans_the_pages_of_a_table_and_the_matches_of_a_regex(read, write, take, value):
    assert read(PAGED.replace("9", "-9"), "v", take=take) == value
    folder = write("stdout.txt", "f = 50\nresults\nf = 1\nf = -9 f = 4\n").parent
    assert read_value(Reader(regex=r"f = (\S+)", take=take, after="^results"), folder) == value


@pytest.mark.parametrize("title", ["# strain", "stresses for set B", "Load 2\nn s"])
def test_after_ends_with_its_table(read, title):
    assert read(f"set A\nn s\n1 5\n2 7\n\n{title}\n3 90\n4 99\n", 2, after="set A", take="max") == 7


def test_after_picks_a_table(read):
    assert read(CCX, 3, after="stresses", take="absmax") == 35
    assert read(CCX + CCX.replace("3.5", "4.5"), 3, after="stresses", take="absmax") == 45
    assert read(CCX, 3, after="displacements") == 99
    assert read("case 1\nn s\n1 5\ncase 2\nn s\n1 3\n2 2\n", "s", after="case 2", take="max") == 3
    assert read("n s\n1 5\n", "s", after="n s") == 5
    with pytest.raises(ValueError, match="another table begins; choose one with after"):
        read(CCX, 3, take="max")
    with pytest.raises(ValueError, match="matches after: forces"):
        read(CCX, 3, after="forces")


def test_a_bad_row_or_a_total_spoils_a_maximum(read):
    with pytest.raises(ValueError, match=r"stdout.txt:3: '\*\*\*\*'"):
        read("n s\n1 5\n2 ****\n3 4\n", "s", take="max")
    for label in ("Total", "Grand total", ""):
        with pytest.raises(ValueError, match="total"):
            read(f"part,mass\nweb,5\nrib,2\n{label},7\n", "mass", take="sum")


def test_an_origin_has_the_line_and_warns_of_several_matches(write):
    folder = write("stdout.txt", "f = 1\nf = 1.0\nf = 2\n" + PAGED).parent
    origin = origin_of(Reader(regex=r"f = (\S+)"), folder)
    assert (origin.line, origin.text) == (3, "f = 2") and "3 times" in origin.warning
    assert not origin_of(Reader(regex=r"f = (1\S*)"), folder).warning
    assert not origin_of(Reader(regex=r"f = (\S+)", take="last"), folder).warning
    assert origin_of(Reader(column="v", take="max"), folder).line == 7


@pytest.mark.full
def test_memory_does_not_grow_with_the_table(read):
    peaks = []
    for rows in (10_000, 60_000):
        content = ("node stress" + " pad" * 8 + "\n").encode()
        content += b"".join(b"%d %d.5%s\n" % (i, i % 977, b" 1.0000E+00" * 8) for i in range(rows))
        tracemalloc.start()
        assert read(content, "stress", take="max") == 976.5
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


NAMES = ["time", "lift", "drag", "Temp", "Press", "ux", "uy", "CL", "mass", "sigma", "v(out)"]
PHRASES = ["Top Xtr", "Bot Xtr", "wall time", "peak load"]
SPELLINGS = ["{:.4f}", "{:.6e}", "{:+.3E}", "{:.5g}", "{:.8f}"]
PLAIN = {"space", "padded", "tab", "comma", "semicolon", "bar"}
EXTRAS = ["units", "comments", "footer", "second", "first", "vector", "phrase", "spelling", "label"]
FOOTERS = [
    "Loop time of 0.5 on 1 procs",
    "Histogram: 1 0 0 0 0 0",
    "Total 12.5 3.25",
    "elapsed 3.2",
    "CPU = 0.5, memory = 31, steps = 4",
    "3 warnings were issued",
    "0.25 7",
]


def random_table(rng, separator, extras, names):
    """Its lines, and for each name the values of its column."""
    heads, columns = ["step"], {}
    rows = [[str(10 * (i + 1))] for i in range(rng.randint(1, 5))]
    if "label" in extras:
        heads, rows = ["case"], [[rng.choice(["up", "down", "side"])] for _ in rows]
    for name in names:
        heads.append(name + (rng.choice([" (K)", " [m/s]", "[Pa]"]) if "units" in extras else ""))
        spelling, columns[name] = rng.choice(SPELLINGS), []
        odd = rng.choice(["D", ",", "m"]) if "spelling" in extras else ""
        for row in rows:
            cell = spelling.format(rng.uniform(-1, 1) * 10 ** rng.randint(0, 3))
            columns[name].append(float(cell))
            if odd == "m":
                cell = f"{float(cell) * 1000:.4f}m"
            row.append(cell.replace(*{"D": ("e", "D"), ",": (".", ",")}.get(odd, ("", ""))))
    if "vector" in extras:
        at = rng.randint(1, len(heads))
        for row, cell in zip([heads, *rows], ["U", *["(1.5 -2.5 3.5)"] * len(rows)], strict=True):
            row.insert(at, cell)
    widths = [max(map(len, cells)) + rng.randint(2, 3) for cells in zip(heads, *rows, strict=True)]
    side = rng.choice([str.ljust, str.rjust])
    marks = {"space": " ", "tab": "\t", "comma": rng.choice([",", ", "]), "semicolon": ";"}

    def joined(cells):
        padded = [side(cell, width) for cell, width in zip(cells, widths, strict=True)]
        if separator in marks:
            return marks[separator].join(cells)
        return "".join(padded) if separator == "padded" else "|" + "|".join(padded) + "|"

    lines = list(map(joined, [heads, *rows]))
    if "comments" in extras:
        remark = rng.choice(["# mesh refined", f"# {names[0]} is in SI", "WARNING: 2 bad cells"])
        lines.insert(rng.randint(0, len(lines)), remark)
    return lines, columns


@pytest.mark.full
def test_tables_in_many_styles_give_the_right_cell_or_a_refusal(read):
    rng, tried, answered = random.Random(0), Counter(), Counter()
    for _ in range(2500):
        separator, extras = rng.choice(sorted(PLAIN)), rng.sample(EXTRAS, rng.choice([0, 1, 2, 3]))
        names = rng.sample(NAMES, 8)
        own, other = names[: rng.randint(1, 4)], names[4 : rng.randint(5, 8)]
        if "phrase" in extras:
            own.insert(rng.randint(0, len(own)), rng.choice(PHRASES))
        lines, columns = random_table(rng, separator, extras, own)
        if "first" in extras:
            lines = [*random_table(rng, separator, [], other)[0], *lines]
        if "second" in extras:
            lines += [""] * rng.randint(0, 1) + random_table(rng, separator, [], other)[0]
        if "footer" in extras:
            # A line with the table's own shape is one of its rows, to any reader.
            shape = 1 + len(other if "second" in extras else own) + ("vector" in extras)
            lines.append(rng.choice([f for f in FOOTERS if len(f.split()) != shape or f[0] == "L"]))
        name, take = rng.choice(own), rng.choice(["last", "first", "max"])
        values, kind = columns[name], "others" if extras else "plain"
        tried[kind] += 1
        try:
            found = read("\n".join(lines) + "\n", name, take=take)
        except ValueError:
            continue
        answered[kind] += 1
        expected = {"last": values[-1], "first": values[0], "max": max(values)}[take]
        assert found == pytest.approx(expected, rel=1e-12), "\n".join([name, take, *lines])
    print(f"read {dict(answered)} of {dict(tried)}")
    assert answered["plain"] == tried["plain"] > 500
    assert answered["others"] > 0.75 * tried["others"]
