"""Kept results know the code that made them."""

from benchmarks import curves, kept
from benchmarks.provenance import fingerprint


def test_a_result_is_stale_once_the_code_does_something_else(write, tmp_path, monkeypatch):
    def code(source):
        write("package/rule.py", source)
        return fingerprint.__wrapped__(("package",), tmp_path)

    monkeypatch.setattr(kept, "RESULTS", tmp_path)
    experiment = kept.Experiment.__wrapped__("trial")
    experiment.keep("run", lambda: 1.5, code('"""A rule."""\nx = 1'))
    assert not experiment.is_stale("run", code('"""Reworded."""\nx = (1)  # as before'))
    changed = code('"""A rule."""\nx = 2')
    assert experiment.is_stale("run", changed)
    experiment.forget({"run"})
    experiment.keep("run", lambda: 2.5, changed)
    assert experiment.results == {"run": 2.5} and not experiment.is_stale("run", changed)


def test_the_intervals_of_a_fit_are_read_from_a_campaign_in_memory(monkeypatch):
    monkeypatch.setattr(curves, "INTERVAL_RUNS", 12)
    found = curves.Run("cooling", "intervals", 0).compute()
    assert len(found) == 3
    assert all(0 < share <= 1 for _, share in found)
