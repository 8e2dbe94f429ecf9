"""Prints the CPU time that `Planner`, of whichever release, spends on a campaign of waves."""

import sys
import time

from synthetic import wave

from orchestrator import Planner, load_campaign

planner, seconds = Planner(load_campaign(sys.argv[1])), 0.0
while True:
    started = time.process_time()
    jobs = planner.ask()
    seconds += time.process_time() - started
    if not jobs:
        break
    for job in jobs:
        planner.tell(job, wave(job.x, int(job.oracle[1:])))
print(seconds, len(planner.front))
