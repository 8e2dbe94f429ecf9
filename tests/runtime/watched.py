"""A campaign whose runs are pruned and restarted, for each place where jobs run."""

from oracles.outcome import Status
from orchestrator.store.reading import read_history

# It settles on (a - 0.3)^2 + b + 1. A warm start fails wherever b is above a half.
SOLVER = """
[ -f restart/state ] && echo "from $(cat restart/state)" && awk "BEGIN {exit $2 < 0.5}" && exit 1
echo "$ORCHESTRATOR_JOB" > state
for step in 1 2 3 4 5 6 7 8 9 10; do
  awk "BEGIN {print \\"step $step value\\", (($1 - 0.3) ^ 2 + $2 + 1) * (2 - $step / 10)}"
  sleep 0.3
done
"""


def watched_campaign(write, **settings):
    write("solve.sh", SOLVER)
    oracle = {"command": "sh solve.sh {{ a }} {{ b }}", "outputs": {"f": {"regex": r"value (\S+)"}}}
    oracle |= {"progress": {"regex": r"step (\d+)", "of": 10}, "prune": True, "workers": 2}
    return write(
        "campaign.yaml",
        {
            "variables": {"a": [0, 1], "b": [0, 1]},
            "objectives": {"f": "minimize"},
            "oracles": {"o": oracle | {"restart_from": ["state"]} | settings},
            "initial": {"designs": 16},
            "budget": {"cost": 18},
        },
    )


def check_watched_run(run):
    history = read_history(run)
    pruned = [a for a in history.attempts if a.status is Status.PRUNED]
    assert pruned and all(0 < a.cost < 1 and not history.jobs[a.job - 1].values for a in pruned)
    assert 17 < history.spent <= 18
    warm = [a for a in history.attempts if a.start.restart]
    assert any(a.status is Status.DONE for a in warm) and any(
        a.status is Status.FAILED for a in warm
    )
    for attempt in warm:
        assert history.jobs[attempt.start.restart - 1].status in (Status.DONE, Status.SET_ASIDE)
        printed = next(run.glob(f"jobs/{attempt.job:05}-o-{attempt.number}/stdout.txt")).read_text()
        assert printed.startswith(f"from {attempt.start.restart}\n")
    assert not any(a.start.restart for a in history.attempts if a.number > 1)
    return history
