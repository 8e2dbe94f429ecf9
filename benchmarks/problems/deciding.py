"""Prints the CPU time that `Planner`, of whichever release, spends on a car body, and its mass."""

import json
import sys
import tempfile
import time
from pathlib import Path

from disciplines import car_body, car_body_campaign

from orchestrator import Planner, load_campaign

variables, outputs, runs, seed = map(int, sys.argv[1:])
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "body.yaml")
    path.write_text(json.dumps(car_body_campaign(variables, outputs, runs) | {"seed": seed}))
    planner, started = Planner(load_campaign(path)), time.process_time()
while jobs := planner.ask():
    for job in jobs:
        planner.tell(job, car_body(job.x, outputs))
print(time.process_time() - started, min((e["values"]["y0"] for e in planner.front), default=2.4))
