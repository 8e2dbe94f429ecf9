"""The plots that both the report and a `Result` show, as Plotly's JSON.

A colour is named as in the page's styles, so that the page can follow a dark theme.
"""

import html
import json
import math
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from orchestrator.report.terminal import number

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

Figure = dict[str, Any]
Data = dict[str, Any]  # This is the page's data, as `page_data` returns it.
MAX_MARKS = 1000
_MARKERS: dict[str, dict[str, Any]] = {
    "infeasible": {"symbol": "x-thin-open", "size": 7, "color": "--bad"},
    "outside": {"symbol": "circle-open", "size": 7, "color": "--other"},
    "nominal": {"symbol": "square-open", "size": 7, "color": "--other"},
    "dominated": {"size": 6, "color": "--other"},
    "predicted": {"symbol": "diamond-open", "size": 9, "color": "--predicted"},
    "front": {"size": 9, "color": "--front"},
    "baseline": {"symbol": "star", "size": 14, "color": "--good"},
}
_NAMES = {
    "front": "front (verified)",
    "outside": "outside the bounds",
    "nominal": "feasible as drawn",
}


def for_python(figure: Figure) -> "PlotlyFigure":
    from plotly.graph_objects import Figure as PlotlyFigure

    style = (files(__package__) / "assets/report.css").read_text("utf-8").split("@media")[0]
    colours = dict(re.findall(r"(--\w+): (#\w+)", style))
    text = re.sub(
        r'"(--\w+)"', lambda name: f'"{colours.get(name[1], name[1])}"', json.dumps(figure)
    )
    return PlotlyFigure(json.loads(text)).update_layout(template="plotly_white")


def front(data: Data, across: int = 0, up: int = 1) -> Figure:
    """Plot the designs against two objectives, or a single objective against design number."""
    objectives, traces = data["objectives"], []
    axes = {"y": 0} if len(objectives) == 1 else {"x": across, "y": up}
    groups = {kind: [d for d in data["designs"] if d["kind"] == kind] for kind in _MARKERS}
    groups["predicted"] = data["predicted"]
    if data["baseline"]:
        groups["baseline"] = [data["designs"][data["baseline"]["id"] - 1]]
    else:
        del groups["baseline"]
    for kind, every in groups.items():
        step = 1 if kind == "front" else max(math.ceil(len(every) / MAX_MARKS), 1)
        designs, marker = every[::step], _MARKERS[kind]
        is_bad = kind == "baseline" and data["baseline"]["is_infeasible"]
        marker = marker | {"color": "--bad"} if is_bad else marker
        trace = {
            "name": _NAMES.get(kind, kind)
            + " (infeasible)" * is_bad
            + f" (1 in {step})" * (step > 1),
            "uid": kind,
            "mode": "markers",
            "marker": marker,
            "x": [design.get("id", len(data["designs"]) + 1) for design in designs],
            "customdata": [design.get("id") for design in designs],
            "text": [_description(data, design) for design in designs],
            "hoverinfo": "text",
            # Far-off infeasible designs would squeeze the front into a corner.
            "visible": "legendonly" if kind == "infeasible" and groups["front"] else True,
        }
        for axis, goal in axes.items():
            trace[axis] = [design["values"][goal] for design in designs]
            if kind == "predicted":
                bars = [2 * (design["std"][goal] or 0) for design in designs]
                trace[f"error_{axis}"] = {
                    "array": bars,
                    "color": marker["color"],
                    "thickness": 1,
                    "width": 0,
                }
        traces.append(trace)
    titles = {"x": "design"} | {
        a: "{name} ({goal})".format(**objectives[g]) for a, g in axes.items()
    }
    layout = {f"{axis}axis": _titled(title) for axis, title in titles.items()}
    return {"data": traces, "layout": layout | {"height": 440, "showlegend": True}}


def progress(data: Data, by_time: bool = False) -> Figure:
    """Plot the growth of the verified front's hypervolume, or a single objective's best value."""
    curve, objectives = data["curve"], data["objectives"]
    x, title = curve["cost"], "cost"
    if by_time:
        longest = curve["elapsed"][-1]
        seconds, title = (
            (3600, "hours")
            if longest > 7200
            else (60, "minutes")
            if longest > 300
            else (1, "seconds")
        )
        x = [elapsed / seconds for elapsed in curve["elapsed"]]
    y, label, mark = (
        curve["hypervolume"],
        data["volume_label"],
        (data["baseline"] or {}).get("hypervolume"),
    )
    yaxis = _titled(label) | {"rangemode": "nonnegative"}
    if len(objectives) == 1:
        y, yaxis = curve["best"], _titled(f"best {objectives[0]['name']}")
        own = data["baseline"]
        mark = (
            data["designs"][own["id"] - 1]["values"][0]
            if own and not own["is_infeasible"]
            else None
        )
    line = {"color": "--good", "width": 1.5, "dash": "dash"}
    text = {"text": "baseline", "textposition": "end", "xanchor": "right", "yanchor": "top"}
    shape = {
        "type": "line",
        "y0": mark,
        "y1": mark,
        "x0": 0,
        "x1": 1,
        "xref": "paper",
        "line": line,
        "label": text,
    }
    layout = {"xaxis": _titled(title) | {"rangemode": "nonnegative"}, "yaxis": yaxis, "height": 280}
    trace = {"x": x, "y": y, "mode": "lines", "line": {"shape": "hv", "color": "--front"}}
    return {"data": [trace], "layout": layout | {"shapes": [] if mark is None else [shape]}}


def importance(data: Data) -> Figure:
    names = [variable["label"] for variable in data["variables"]]
    return _matrix(
        data["model"]["importance"], data["model"]["outputs"], names, ["--panel", "--front"], 0
    )


def slices(cuts: dict[str, Any]) -> Figure:
    """Plot the cuts from `results.slices`, with a row per goal and a column per variable."""
    traces, rows, columns = [], len(cuts["goals"]), len(cuts["variables"])
    layout: dict[str, Any] = {"height": 90 + 170 * rows, "showlegend": False}
    layout["grid"] = {"rows": rows, "columns": columns, "xgap": 0.12, "ygap": 0.12}
    for column, cut in enumerate(cuts["variables"]):
        is_choice = any(isinstance(value, str) for value in cut["x"])
        x, at = (
            ([html.escape(v) for v in cut["x"]], html.escape(cut["at"]))
            if is_choice
            else (cut["x"], cut["at"])
        )
        kind = "category" if is_choice else "log" if cut["log"] else "linear"
        layout[f"xaxis{column + 1 if column else ''}"] = _titled(cut["label"]) | {"type": kind}
        for row, (goal, own) in enumerate(zip(cuts["goals"], cut["goals"], strict=True)):
            place = {
                "xaxis": f"x{column + 1 if column else ''}",
                "yaxis": f"y{row + 1 if row else ''}",
            }
            layout[f"yaxis{row + 1 if row else ''}"] = _titled(goal["label"])
            line = place | {
                "x": x,
                "y": own["values"],
                "name": html.escape(goal["label"]),
                "line": {"color": "--front"},
            }
            bars = [2 * (std or 0) for std in own["std"]]
            if is_choice:
                traces.append(
                    line | {"mode": "markers", "error_y": {"array": bars, "color": "--other"}}
                )
            else:
                pairs = [
                    (v - b, v + b, u)
                    for v, b, u in zip(own["values"], bars, x, strict=True)
                    if v is not None
                ]
                low, high, known = map(list, zip(*pairs, strict=True)) if pairs else ([], [], [])
                band = {
                    "x": known + known[::-1],
                    "y": low + high[::-1],
                    "fill": "toself",
                    "fillcolor": "--rule",
                }
                traces += [
                    place | band | {"mode": "none", "hoverinfo": "skip"},
                    line | {"mode": "lines"},
                ]
            for edge in goal["limits"]:
                limit = {
                    "x": [x[0], x[-1]],
                    "y": [edge, edge],
                    "mode": "lines",
                    "hoverinfo": "skip",
                }
                traces.append(
                    place | limit | {"line": {"color": "--bad", "width": 1, "dash": "dash"}}
                )
            point = {"x": [at], "y": [goal["measured"]], "mode": "markers", "name": "measured"}
            traces.append(place | point | {"marker": {"color": "--ink", "size": 7}})
    return {"data": traces, "layout": layout}


def _matrix(
    z: Any, rows: Sequence[str], columns: Sequence[str], colours: list[str], least: float
) -> Figure:
    is_labelled = max(len(rows), len(columns)) <= 10
    scale = [[place / (len(colours) - 1), colour] for place, colour in enumerate(colours)]
    cells = {
        "type": "heatmap",
        "z": z,
        "zmin": least,
        "zmax": 1,
        "colorscale": scale,
        "xgap": 2,
        "ygap": 2,
    }
    cells |= {"showscale": not is_labelled, "hovertemplate": "%{z:.2f}<extra></extra>"}
    layout = {"xaxis": _named(columns), "yaxis": _named(rows) | {"autorange": "reversed"}}
    return {
        "data": [cells | {"texttemplate": "%{z:.2f}" * is_labelled}],
        "layout": layout | {"height": 130 + 30 * len(rows)},
    }


def _description(data: Data, design: dict[str, Any]) -> str:
    lines = [
        f"design {design['id']} ({_NAMES.get(design['kind'], design['kind'])})"
        if "id" in design
        else "predicted"
    ]
    names = [*(variable["label"] for variable in data["variables"]), *data["outputs"]]
    lines += [
        f"{n} = {number(v)}" for n, v in zip(names, design["x"] + design["values"], strict=True)
    ]
    return "<br>".join(html.escape(line, quote=False) for line in lines)


def _titled(text: str) -> dict[str, Any]:
    """Return an axis title, escaped because Plotly reads HTML tags and entities in every label."""
    return {"title": {"text": html.escape(text, quote=False), "standoff": 8}}


def _named(names: Sequence[str]) -> dict[str, Any]:
    texts = [html.escape(name, quote=False) for name in names]
    return {"tickvals": list(range(len(names))), "ticktext": texts, "showgrid": False}
