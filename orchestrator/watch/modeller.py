"""The model behind a live page.

The model is fitted on a thread. After each fit of a running campaign, fitting pauses in proportion
to the time that the fit took.
"""

import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from orchestrator.campaign.evaluations.records import State
from orchestrator.errors import CampaignError, InputError
from orchestrator.result import Result

REST = 20  # Fitting pauses this many times as long as a fit took, to leave the cores to the driver.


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
        """Take in the run's latest state, and reuse any findings that a driver has stored."""
        self._latest, self._campaign = result, result._history.campaign.model_dump()
        stored = result._history.current_analysis or {}
        if stored.get("leave_one_out") and not self.findings:
            self._fit = _Fit(result, self._campaign, stored)

    @property
    def findings(self) -> dict[str, Any]:
        """The findings may lack the latest results, but always belong to the current campaign."""
        fit = self._fit
        return fit.findings if fit and fit.campaign == self._campaign else {}

    @property
    def result(self) -> Result:
        """Predictions come from this result: the last with a fitted model, or else the latest."""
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
