"""Seeded faults on a head and two worker hosts, which `ray up` has started. It needs root.

    python -m benchmarks.outages [FAULTS [SEED]]

The wait before a job is repeated is cut from ten minutes to 50 s, and long cuts are cut to match.
"""

import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from tests.cluster.hosts import Site, campaign, on_hosts
from tests.support import until

REPEAT_AFTER = 50
# Of 200 faults, so many are of each kind.
KINDS = {"cut": 52, "long cut": 4, "worker": 118, "raylet": 8, "host": 8, "driver": 7, "head": 3}


class Trial:
    def __init__(self, seed: int) -> None:
        self.rng, self.stored, self.lost = random.Random(seed), {}, set()
        self.site = Site(campaign(2000, 1.5, runtime={"repeat_after": REPEAT_AFTER}))
        self.repairs: dict[str, threading.Thread] = {}

    def start(self) -> None:
        assert self.site.documented("up").wait() == 0, self.site.log("up")
        self.driver = self.site.documented("submit")
        self.await_progress()

    def await_progress(self) -> None:
        count = len(self.site.journal)
        until(lambda: any(line[0] == "start" for line in self.site.journal[count:]), 400)

    def audit(self) -> None:
        jobs = {job.id: job.values for job in self.site.history().jobs if job.values}
        self.lost |= {number for number in self.stored if jobs.get(number) != self.stored[number]}
        self.stored |= jobs

    def inject(self, kind: str) -> None:
        site, hosts = self.site, ["w1", "w2"]
        free = until(
            lambda: [h for h in hosts if not (h in self.repairs and self.repairs[h].is_alive())],
            300,
        )
        host = self.rng.choice(free)
        if kind in ("cut", "long cut"):
            seconds = (
                5 * 3 ** self.rng.random()
                if kind == "cut"
                else REPEAT_AFTER * self.rng.uniform(0.6, 1.6)
            )
            site.cable(host, "down")
            self.repair(host, seconds, lambda: site.cable(host, "up"))
        elif kind == "worker":
            until(lambda: any(site.kill(h, "^ray::Worker", most=1) for h in [host, *hosts]), 300)
        elif kind in ("raylet", "host"):
            site.kill(host, "raylet/raylet" if kind == "raylet" else "")
            self.repair(host, self.rng.uniform(2, 15), lambda: site.start_ray(host))
        else:
            for repair in self.repairs.values():
                repair.join()
            site.kill("head", "gcs_server|raylet" if kind == "head" else "-m orchestrator run")
            self.driver.wait()
            time.sleep(3)
            if kind == "head":
                self.start()
            else:
                self.driver = site.documented("submit")
                self.await_progress()

    def repair(self, host: str, seconds: float, action) -> None:
        self.repairs[host] = threading.Timer(seconds, action)
        self.repairs[host].start()

    def run(self, faults: int) -> dict[str, int]:
        kinds = [kind for kind, count in KINDS.items() for _ in range(-(-count * faults // 200))]
        self.rng.shuffle(kinds)
        self.start()
        for index, kind in enumerate(kinds):
            self.await_progress()
            time.sleep(self.rng.uniform(0, 2))
            print(index, kind, len(self.stored), "stored", file=sys.stderr, flush=True)
            self.inject(kind)
            assert self.driver.poll() is None, self.site.log("submit")[-3000:]
            if index % 5 == 0:
                self.audit()
        for repair in self.repairs.values():
            repair.join()
        # The campaign is given a budget that it can reach, and must then end by itself.
        self.site.ssh("head", "orchestrator stop runs/amplifier")
        self.driver.wait()
        designs = len(self.site.history().designs)
        smaller = f" --set budget.cost={2 * designs} --set initial.designs={designs}"
        code = self.site.documented("submit", lambda text: text.rstrip() + smaller).wait(600)
        self.audit()
        return dict(Counter(kinds)) | self.counts() | {"exit code": code}

    def counts(self) -> dict[str, int]:
        history, ended, again = self.site.history(), set(), set()
        for event, job, _ in self.site.journal:
            again |= {int(job)} if event == "start" and job in ended else set()
            ended |= {job} if event == "end" else set()
        overdue = {a.job for a in history.attempts if a.message.startswith("nothing was heard")}
        return {
            "results": history.results,
            "attempts lost": sum(attempt.status == "lost" for attempt in history.attempts),
            "stored results lost": len(self.lost),
            "finished jobs run again, their host being away too long": len(again & overdue),
            "other finished jobs run again": len(again - overdue),
            "jobs without a result": sum(not job.values for job in history.jobs),
            "cost beyond the results": int(history.spent) - history.results,
        }


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        faults, seed = map(int, [*sys.argv[2:], *["200", "1"][len(sys.argv) - 2 :]])
        print(json.dumps(Trial(seed).run(faults), indent=2))
    else:
        folder = Path(tempfile.mkdtemp(prefix="outages-"))
        print(f"the hosts' files are in {folder}", file=sys.stderr)
        command = sys.executable, "-m", "benchmarks.outages", "--inside", *sys.argv[1:]
        sys.exit(on_hosts(folder, *command).returncode)
