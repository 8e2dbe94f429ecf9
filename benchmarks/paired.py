"""One side of a comparison: `python -m benchmarks.paired FILE SEED...` runs small campaigns."""

import json
import logging
import signal
import sys
import time
import warnings

from benchmarks.generated import FURTHER, Generated

MAX_CPU_SECONDS = 120


def problem_for(seed):
    """One campaign in three has one of the further features."""
    further = [*FURTHER, *[None] * (2 * len(FURTHER) + 1)]
    return Generated(seed, also=further[seed // 3 % len(further)], is_small=True)


def trace_of(seed):
    problem = problem_for(seed)
    found = {"seed": seed, "groups": problem.groups}
    problem.campaign()  # Its limits are worked out here, and not in the time that is measured.
    signal.setitimer(signal.ITIMER_PROF, MAX_CPU_SECONDS)
    started = time.process_time()
    try:
        run = problem.run()
    except Exception as error:
        return found | {"fault": f"{error!r:.200}"}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return found | {
        "seconds": time.process_time() - started,
        "regret": problem.regret(problem.points_of([entry["x"] for entry in run.front])),
        "unspent": 1 - run.spent / run.campaign.budget.cost,
        "message": run.message,
    }


def _give_up(*_):
    raise TimeoutError(f"it hung for {MAX_CPU_SECONDS} s of CPU time")


if __name__ == "__main__":
    signal.signal(signal.SIGPROF, _give_up)
    warnings.simplefilter("ignore")
    logging.disable()
    trace_of(0)  # This loads the libraries.
    with open(sys.argv[1], "w") as file:
        for seed in map(int, sys.argv[2:]):
            print(json.dumps(trace_of(seed)), file=file, flush=True)
