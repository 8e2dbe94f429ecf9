"""The comparison of two commits, and the keeping of results."""

from benchmarks import compare, curves, kept


def trace(seed, regret, **more):
    whole = {"groups": ["noise"] * (seed < 2), "seconds": 1.0, "unspent": 0, "message": ""}
    return whole | {"seed": seed, "regret": regret} | more


def test_a_comparison_gives_paired_ratios_and_lists_what_went_wrong():
    before = [trace(0, 0.1), trace(1, 0.001), trace(2, 0.5), trace(3, 0.5)]
    after = [trace(0, 0.2), trace(1, 0.002), trace(2, 1.0, unspent=0.5, message="no more")]
    text = compare.report("abc", before, [*after, {"seed": 3, "fault": "it hung"}])
    assert "| all | 3 | 2.00 (2.00 to 2.00) | 1.00 (1.00 to 1.00) |" in text
    assert "| noise | 2 | 2.00" in text and "seed 3, the working tree: it hung" in text
    assert "seed 2, the working tree: ended with 50% of its budget left: no more" in text
    # The logarithms are 0 and 2, and Student's t for one degree of freedom is 12.706.
    assert compare.ratio([1, 1], [1, 7.389056]).startswith("2.72 (0.00 to 896")


def test_only_a_lasting_result_outlives_its_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "LASTING", tmp_path / "results")
    monkeypatch.setattr(kept, "BY_COMMIT", tmp_path / "ours")
    monkeypatch.setattr(kept, "measured_commit", lambda: "first")
    experiment = kept.Experiment.__wrapped__("trial")
    experiment.keep("ours", lambda: 1.5)
    experiment.keep("peer", lambda: 2.5, is_lasting=True)
    assert kept.Experiment.__wrapped__("trial").results == {"ours": 1.5, "peer": 2.5}
    monkeypatch.setattr(kept, "measured_commit", lambda: "second")
    assert kept.Experiment.__wrapped__("trial").results == {"peer": 2.5}


def test_the_intervals_of_a_fit_are_read_from_a_campaign_in_memory(monkeypatch):
    monkeypatch.setattr(curves, "INTERVAL_RUNS", 12)
    found = curves.Run("cooling", "intervals", 0).compute()
    assert len(found) == 3
    assert all(0 < share <= 1 for _, share in found)
