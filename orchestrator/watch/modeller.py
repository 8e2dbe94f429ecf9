"""The model behind a live page. It is fitted on a thread, which rests in proportion."""

import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from orchestrator.campaign.evaluations.records import State
from orchestrator.errors import CampaignError, InputError
from orchestrator.result import Result

REST = 20  # times as long as a fit took, which leaves the cores to the driver


class _Fit(NamedTuple):
    result: Result
    campaign: dict[str, Any]
    findings: dict[str, Any]


class Modeller:
    def __init__(self, result: Result) -> None:
        self._fit: _Fit | None = None
        self._next_fit = 0.0
        self.follow(result)

    def follow(self, result: Result) -> None:
        """The run as it now stands. Findings that a driver has stored save a fit."""
        self._latest, self._campaign = result, result._history.campaign.model_dump()
        stored = result._history.current_analysis or {}
        if stored.get("leave_one_out") and not self.findings:
            self._fit = _Fit(result, self._campaign, stored)

    @property
    def findings(self) -> dict[str, Any]:
        """They may lack the latest results, but are never of another campaign."""
        fit = self._fit
        return fit.findings if fit and fit.campaign == self._campaign else {}

    @property
    def result(self) -> Result:
        """The one to ask for predictions, which has a fitted model if any has."""
        fit = self._fit
        return fit.result if fit and self.findings.get("leave_one_out") else self._latest

    def fit_if_due(self) -> None:
        history = self._latest._history
        is_idle = history.state is not State.RUNNING and self._next_fit < float("inf")
        may_fit = is_idle or time.monotonic() >= self._next_fit
        if may_fit and self.findings.get("results") != history.results:
            self._next_fit, own = float("inf"), Result(self._latest.directory, history)
            threading.Thread(target=self._refit, args=(own, self._campaign), daemon=True).start()

    def _refit(self, result: Result, campaign: dict[str, Any]) -> None:
        started = time.thread_time()
        try:
            with suppress(CampaignError, InputError):
                self._fit = _Fit(result, campaign, result._analysed().analysis or {})
        finally:
            self._next_fit = time.monotonic() + REST * (time.thread_time() - started)
