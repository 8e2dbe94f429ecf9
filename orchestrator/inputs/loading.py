"""The loader, which turns a file into a Campaign or reports all its faults with their lines."""

import warnings
from collections.abc import Iterable, Mapping
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.campaign.checks.sections import problems_between_sections
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema import limits
from orchestrator.campaign.schema.benchmark import Benchmark
from orchestrator.campaign.schema.curves import CurveSettings
from orchestrator.campaign.schema.fields import KeyPath, KeyProblem
from orchestrator.errors import InputError
from orchestrator.inputs.case_tables import Remark, read_cases
from orchestrator.inputs.curve_tables import read_curves
from orchestrator.inputs.faults import problems_in, set_aside
from orchestrator.inputs.mappings import MappingDocument
from orchestrator.inputs.oracle_files import input_problems
from orchestrator.inputs.placeholders import adopt_formats
from orchestrator.inputs.text import read_bytes, text_of
from orchestrator.inputs.yaml_reader import Document

MAX_LISTED = 50


def load_campaign(
    path: str | PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()
) -> Campaign:
    """Read and validate a campaign file, or a mapping with the same keys.

    Overrides are as for `--set`: "budget.cost=200".
    """
    campaign = _load(path if isinstance(path, Mapping) else Path(path), overrides, with_files=False)
    for remark in campaign._table_notes:
        warnings.warn(remark, stacklevel=2)
    return campaign


def load_runnable(path: Path, overrides: Iterable[str] = ()) -> Campaign:
    """Load a campaign and check its oracles' files too, which a bare Planner can do without."""
    if (path / "campaign.db").exists():
        remedy = "give its campaign file; or, if it began in Python, make the same call there again"
        raise InputError(f"{path} is a run directory; to resume it, {remedy}")
    return _load(path, overrides, with_files=True)


def _load(source: Path | Mapping[str, Any], overrides: Iterable[str], with_files: bool) -> Campaign:
    if isinstance(source, Path):
        path, document = (
            source,
            Document(text_of(read_bytes(source, limits.CAMPAIGN_BYTES)), str(source)),
        )
    else:
        path, document = Path("campaign"), MappingDocument(source)
    if not isinstance(document.data, dict):
        raise document.error((), "not a campaign; `orchestrator init` writes one to start from")
    for assignment in overrides:
        document.override(assignment)
    # Top-level x- keys exist only to hold YAML anchors.
    data = {key: value for key, value in document.data.items() if not key.startswith("x-")}
    data = deepcopy(data | {"name": data.get("name") or path.stem})
    problems: list[KeyProblem] = []
    tables, remarks = _read_case_tables(data, path.parent, problems)
    tables += _read_known_curves(data, path.parent, problems)
    campaign, changed = _validated(data, problems)
    # Without a table's parameters, every use of them would be reported too.
    if campaign and not any(problem.path[:1] in (("cases",), ("curves",)) for problem in problems):
        campaign._file = path.parent.resolve() / path.name
        campaign._tables = tables
        campaign._table_notes = [remark.text for remark in remarks if not remark.label]
        campaign._table_doubts = [(label, text) for text, label in remarks if label]
        if isinstance(document, MappingDocument):
            campaign._functions, campaign._frame = document.functions, document.frame
        adopt_formats(campaign)
        later = problems_between_sections(campaign)
        if not (later or problems):
            later += campaign.region.problems()
        later += input_problems(campaign) if with_files else ()
        # With its scatter set aside, a yield would seem to have none.
        changed += [("yield",)] * any(at[:1] == ("scatter",) for at in changed)
        problems += [p for p in later if not any(p.path[: len(at)] == at for at in changed)]
    errors = [*document.faults, *((p.path, str(p)) for p in problems)]
    if campaign and not errors:
        return campaign
    errors.sort(key=lambda error: document.line_of(error[0]))
    lines = list(dict.fromkeys(str(document.error(*error)) for error in errors))
    more = [f"and {len(lines) - MAX_LISTED} more"] * (len(lines) > MAX_LISTED)
    raise InputError("\n".join(lines[:MAX_LISTED] + more))


def _validated(
    data: dict[str, Any], problems: list[KeyProblem]
) -> tuple[Campaign | None, list[KeyPath]]:
    """Validate the data, setting each faulty part aside so that the faults behind it show.

    Return the campaign, if any, and the keys that were set aside. A further fault at such a key is
    not the user's.
    """
    changed: list[KeyPath] = []
    for _ in range(MAX_LISTED):
        whole, within = data, ("benchmark",) if "benchmark" in data else ()
        try:
            whole, within = _with_benchmark(dict(data)) if within else data, ()
            return Campaign.model_validate(whole, context="loading"), changed
        except KeyProblem as problem:
            found = [problem]
        except ValidationError as error:
            found = problems_in(error, whole, within)
        problems += [p for p in found if not any(_are_nested(p.path, at) for at in changed)]
        before = deepcopy(data)
        # Problems are set aside from the last, so that removing a list's item shifts no index that
        # is still to come.
        changed += [at for problem in reversed(found) if (at := set_aside(data, problem))]
        if data == before:
            break
    return None, changed


def _read_case_tables(
    data: dict[str, Any], folder: Path, problems: list[KeyProblem]
) -> tuple[list[str], list[Remark]]:
    """Replace each case table's file name with its cases, so that a stored run needs no file.

    Return the files' names, and the remarks on them.
    """
    sets, initial = data.get("cases"), data.get("initial")
    files = {n: f for n, f in sets.items() if isinstance(f, str)} if isinstance(sets, dict) else {}
    decimal = initial.get("decimal") if isinstance(initial, dict) else None
    remarks = []
    for name, file in files.items():
        try:
            data["cases"][name], own = read_cases(
                folder / file, decimal if decimal in (".", ",") else None
            )
            remarks += own
        except InputError as error:
            data["cases"][name] = ["unread"]
            problems.append(KeyProblem(("cases", name), str(error)))
    return list(files.values()), remarks


def _read_known_curves(data: dict[str, Any], folder: Path, problems: list[KeyProblem]) -> list[str]:
    """Add each known curve's points from its table to `data`, and return the files' names."""
    curves, files = data["curves"] if isinstance(data.get("curves"), dict) else {}, []
    for name, given in curves.items():
        curves[name] = {} if given is None else given
        if not (isinstance(given, dict) and isinstance(given.get("file"), str)):
            continue
        try:
            unread = {"x": [0, 1], "y": [0, 0]}
            if given.keys() & unread.keys():
                raise InputError("give a file, or x and y, but not both")
            settings = CurveSettings.model_validate(given | unread)
            if not settings.against:
                raise InputError("say with against which column holds the abscissa")
            files.append(given["file"])
            columns = settings.against, settings.column or name
            found = read_curves(folder / files[-1], *columns, settings.sheet, settings.decimal)
            pairs = {case: (curve.x.tolist(), curve.y.tolist()) for case, curve in found.items()}
            given |= (
                dict(zip("xy", pairs[None], strict=True)) if None in pairs else {"by_case": pairs}
            )
        except InputError as error:
            given |= unread
            problems.append(KeyProblem(("curves", name), str(error)))
        except ValidationError:  # The error is reported later, with the campaign's other faults.
            given |= unread
    return files


def _are_nested(first: KeyPath, second: KeyPath) -> bool:
    return first[: len(second)] == second[: len(first)]


def _with_benchmark(data: dict[str, Any]) -> dict[str, Any]:
    sections = Benchmark.model_validate(data.pop("benchmark")).sections(data.get("seed", 0))
    for key in ("variables", "objectives", "constraints"):
        if key in data:
            raise KeyProblem((key,), "benchmark already defines this; remove one of the two")
    tuned = data.pop("oracles", None) or {}
    for name, settings in tuned.items() if isinstance(tuned, dict) else [("", None)]:
        if name not in sections["oracles"] or not isinstance(settings, dict):
            names = ", ".join(sections["oracles"])
            raise KeyProblem(("oracles", name), f"with benchmark, give only settings for {names}")
        sections["oracles"][name] |= settings
    return data | sections
