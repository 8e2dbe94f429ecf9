"""The Python interface for reading a run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.campaign.case_choice import cases_in
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.schema.cases import CASE
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import CannotWrite, InputError, suggestion
from orchestrator.report import figures
from orchestrator.report.notebook import summary
from orchestrator.report.page_data import page_data
from orchestrator.report.tables import Table, front_table, jobs_table
from orchestrator.results.curves import abscissa_name, curve_at
from orchestrator.results.progress import Progress, with_findings
from orchestrator.store.reading import read_history

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

    from orchestrator.results.analysis import Analyst
    from orchestrator.results.botorch_model import CampaignModel
    from orchestrator.strategy.scatter.yields import Yield

_NO_MODEL = "there is no model until every output has two measurements"
_MAX_PANELS = 400  # One report holds at most this many slice panels.


class Result:
    """A result shows a run as it stood when loaded. The model is fitted only when it is needed."""

    def __init__(self, directory: Path | None, _history: History | None = None) -> None:
        """Read the run in `directory`, which is None for a planner without a run directory."""
        self.directory = directory
        self._history = _history or read_history(Path(directory or ""))

    def __repr__(self) -> str:
        return summary(self._for_the_front())["text/plain"]

    def _repr_html_(self) -> str:
        return summary(self._for_the_front())["text/html"]

    @property
    def state(self) -> str:
        """The state is running, finished, exhausted, stopped, failed or dead."""
        return str(self._history.state)

    @property
    def spent(self) -> float:
        return self._history.spent

    @property
    def hypervolume(self) -> float:
        return self._progress().hypervolume()

    @property
    def front(self) -> list[dict[str, Any]]:
        """The front lists the verified, feasible, non-dominated designs.

        Its entries are those that `orchestrator front --json` prints.
        """
        return self._progress().front()

    @property
    def recommended(self) -> dict[str, Any] | None:
        """The best or best balanced entry of the front is recommended.

        An empty front gives None.
        """
        return next((entry for entry in self.front if entry.get("recommended")), None)

    @property
    def predicted_front(self) -> list[dict[str, Any]]:
        """The predicted front has up to 20 designs expected to be feasible and non-dominated."""
        return list((self._analysed().analysis or {})["predicted"])

    def front_frame(self, predicted: bool = False) -> "DataFrame":
        entries = self.predicted_front if predicted else self.front
        return _frame(front_table(self._history.campaign, entries, predicted))

    def evaluations(self) -> "DataFrame":
        """Return a table with a row for each job, as `orchestrator export` prints it."""
        return _frame(jobs_table(self._for_the_front()))

    def predict(
        self,
        designs: "Mapping[str, Any] | Iterable[Mapping[str, Any]] | DataFrame",
        case: str | None = None,
    ) -> "DataFrame":
        """Return a table of the model's predictions, with a row for each design.

        Each goal and output has the columns `predicted_NAME` and `std_NAME`. A goal is judged over
        all its cases unless a single case is chosen: by the `case` argument, by a design's own
        `case` key, or by a case's parameters among the design's values.
        """
        campaign = self._history.campaign
        rows: Any = (
            designs.to_dict("records")
            if hasattr(designs, "to_dict") and hasattr(designs, "columns")
            else designs
        )
        rows, space = [rows] if hasattr(rows, "keys") else list(rows), campaign.space
        checked = [space.checked(row) for row in rows]
        for named in (row.get(CASE) for row in rows if case and CASE not in campaign.variables):
            if isinstance(named, str) and named != case:
                raise InputError(f"a design is in the case {named}, but case={case!r} was given")
        asked = [
            cases_in(campaign, dict(row) | ({CASE: case} if case is not None else {}))
            for row in rows
        ]
        if not self._analyst.model:
            raise InputError(_NO_MODEL)
        entries: list[dict[str, Any]] = [{}] * len(rows)
        for cases in {tuple(choice.items()) for choice in asked}:
            places = [i for i, choice in enumerate(asked) if choice == dict(cases)]
            xs = [checked[i] for i in places]
            points = np.array([space.encode(x) for x in xs])
            found = self._analyst.predictions(points, space.columns_of(xs), dict(cases))
            named = {CASE: "; ".join(name for _, name in cases)} if cases else {}
            for place, entry, x in zip(places, found, xs, strict=True):
                entries[place] = entry | {"x": x} | named
        return _frame(front_table(campaign, entries, predicted=True))

    def curve(
        self, design: "int | Mapping[str, Any]", name: str, case: str | None = None
    ) -> "DataFrame":
        """Return every point of a curve, with a column for the abscissa and one for the values.

        `design` is a design's number, or its entry of the front.
        """
        from pandas import DataFrame

        number = design["design"] if isinstance(design, Mapping) else design
        curve = curve_at(self._history, int(number), name, case)
        return DataFrame({abscissa_name(self._history, name): curve.x, name: curve.y})

    def identifiability(self) -> "DataFrame":
        """Return each variable's best value, 95% interval and trade-offs, for each misfit.

        The intervals are estimates. There are no rows until the model has enough curves.
        """
        if not self._history.campaign.misfits:
            raise InputError("no objective is a misfit of curves, such as rms(force - measured)")
        keys = ["name", "value", "low", "high", "trades_with"]
        rows = [
            [fit["misfit"], fit["design"], *(variable[key] for key in keys)]
            for fit in (self._analysed().analysis or {}).get("identifiability", [])
            for variable in fit["variables"]
        ]
        return _frame(Table(["misfit", "design", "variable", *keys[1:]], rows))

    def yield_of(
        self, design: "int | Mapping[str, Any]", scatter: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Estimate the yield of a design, given by its number or its entry of the front.

        `scatter` adds to the campaign's scatter, or changes it.
        """
        return self._yield(design, scatter or {}).findings()

    def importance(self) -> "DataFrame":
        """Return the share of each output's variation that each variable takes part in.

        The table has a row for each output and a column for each variable.
        """
        from pandas import DataFrame

        if not (shares := (self._analysed().analysis or {}).get("importance")):
            raise InputError(_NO_MODEL)
        return DataFrame.from_dict(shares, orient="index")

    def plot_front(self, x: str | None = None, y: str | None = None) -> "Figure":
        """Plot the designs against two objectives, by default the first two."""
        names = list(self._history.campaign.objectives)
        for name in (name for name in (x, y) if name is not None and name not in names):
            raise InputError(f"{name!r} is not an objective; {suggestion(name, names)}")
        others = [index for index, name in enumerate(names) if name not in (x, y)] + [0, 0]
        across, up = (others.pop(0) if name is None else names.index(name) for name in (x, y))
        return figures.for_python(figures.front(self._page_data(), across, up))

    def plot_progress(self) -> "Figure":
        """Plot the front's hypervolume, or the best value of a single objective, against cost."""
        history = self._for_the_front()
        return figures.for_python(figures.progress(page_data(history, Progress(history))))

    def plot_importance(self) -> "Figure":
        if not (data := self._page_data())["model"]:
            raise InputError(_NO_MODEL)
        return figures.for_python(figures.importance(data))

    def plot_slices(self, design: "int | Mapping[str, Any]") -> "Figure":
        """Plot each goal's prediction along each variable, ± two standard deviations.

        `design` is a design's number, its entry of the front, or its variables.
        """
        return figures.for_python(self._slices(self._design(design)))

    def model(self) -> "CampaignModel":
        """Return the fitted default model as a differentiable BoTorch model in the user's units."""
        from orchestrator.results.botorch_model import botorch_model

        if not self._analyst.model:
            raise InputError(_NO_MODEL)
        return botorch_model(self._history.campaign, self._analyst.fitted)

    def write_report(self, to: str | PathLike[str] | None = None) -> Path:
        """Write the report to `to`, by default report.html in the run, and return its path."""
        from orchestrator.report.page import write_report

        if not (place := to or self.directory):
            raise InputError(
                "this result has no directory; give a file, as in write_report('report.html')"
            )
        file = Path(to).expanduser() if to else Path(place, "report.html")
        try:
            file = file / "report.html" if file.is_dir() else file
            return write_report(
                self._analysed(), file, self.directory, self._slices_for_the_report()
            )
        except OSError as error:
            remedy = "" if to else "; `orchestrator report DIR --to FILE` writes it elsewhere"
            raise CannotWrite(f"cannot write {file}: {error.strerror}{remedy}") from None

    @cached_property
    def _analyst(self) -> "Analyst":
        from orchestrator.results.analysis import Analyst

        return Analyst(self._history)

    def _analysed(self) -> History:
        if not self._history.current_analysis:
            self._history = replace(self._history, analysis=self._analyst.findings())
        return self._history

    def _for_the_front(self) -> History:
        return self._with_findings if not self._history.current_analysis else self._history

    @cached_property
    def _with_findings(self) -> History:
        return with_findings(self._history)

    def _yield(self, design: "int | Mapping[str, Any]", scatter: Mapping[str, Any]) -> "Yield":
        from orchestrator.results.yields import yield_of

        number = design.get("design") if isinstance(design, Mapping) else design
        if number is None:
            raise InputError(
                "give a design's number, or its entry of the front; `try` runs a new one"
            )
        if not self._analyst.measured:
            raise InputError(_NO_MODEL)
        return yield_of(self._history, self._analyst.measured.model, int(number), scatter)

    def _progress(self) -> Progress:
        return Progress(self._for_the_front())

    def _slices(self, x: Design) -> figures.Figure:
        from orchestrator.results.slices import slices

        if not self._analyst.model:
            raise InputError(_NO_MODEL)
        return figures.slices(slices(self._history, self._analyst, x))

    def _slices_for_the_report(self) -> dict[int, figures.Figure]:
        campaign, progress = self._history.campaign, self._progress()
        nearest, panels = (
            progress.nearest_to_feasible(),
            len(campaign.variables) * len(campaign.goals),
        )
        first = [entry["design"] for entry in (self.recommended, nearest) if entry]
        wanted = list(dict.fromkeys([*first, *progress.best_first()]))
        wanted = wanted[: min(_MAX_PANELS // panels, 30)]
        return {n: self._slices(self._design(n)) for n in wanted if self._analyst.model}

    def _page_data(self) -> dict[str, Any]:
        return page_data(history := self._analysed(), Progress(history))

    def _design(self, given: "int | Mapping[str, Any]") -> Design:
        if isinstance(given, Mapping):
            return self._history.campaign.space.checked(
                given["x"] if isinstance(given.get("x"), Mapping) else given
            )
        return self._history.require_design(given).x


def load_result(directory: str | PathLike[str]) -> Result:
    """Open a run directory, whether or not the run has finished."""
    return Result(Path(directory))


def _frame(table: Table) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(table.rows, columns=table.columns)
