"""A driver's work on a real store and real oracles, one job at a time and without Ray."""

import os
from contextlib import closing
from copy import deepcopy

import yaml

from oracles.attempt import carry_out
from oracles.delivery import deliver
from oracles.opening import open_oracle
from orchestrator import load_campaign, load_result
from orchestrator.campaign.evaluations.records import State
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision.orders import Orders
from orchestrator.revision.plan import earlier_data_for
from orchestrator.runtime.artifacts import Artifacts
from orchestrator.runtime.bookkeeper import Bookkeeper
from orchestrator.runtime.freezing import frozen_specs
from orchestrator.runtime.launch import bring_up_to_date
from orchestrator.runtime.watched_files import WatchedFiles
from orchestrator.store import database
from orchestrator.store.writing import Store
from orchestrator.strategy.decider import Decider

SOLVER = """BEGIN {
  printf "first %.9g\\n", {{ a }} + 7
  printf "sag %.9g\\n", {{ push }} * (1.2 - {{ a }}) + {{ stiff }} * {{ k }}
  printf "stress %.9g\\n", {{ push }} * (2 - {{ b }})
}
"""
START = {
    "variables": {
        "a": [0, 1],
        "b": [0, 1],
        "material": {"choices": {"steel": {"stiff": 0.1}, "alu": {"stiff": 0.3}}},
    },
    "constants": {"k": 1, "price": 2},
    "formulas": {"mass": "price * (a + 0.3 * b)"},
    "cases": {"loads": {"light": {"push": 0.5}, "heavy": {"push": 1}}},
    "objectives": {"mass": "minimize", "sag": "minimize"},
    "oracles": {
        "fe": {
            "command": "awk -f solve.awk",
            "templates": ["solve.awk"],
            "cases": "loads",
            "outputs": {"sag": {"regex": r"sag (\S+)"}},
        }
    },
    "initial": {"designs": 4},
    "budget": {"cost": 10},
}
STRESS = {
    "oracles.fe.outputs.stress": {"regex": r"stress (\S+)"},
    "constraints.stress": {"max": 1.8},
}


class Bench:
    """Does what a driver does, one job at a time."""

    def __init__(self, folder):
        self.folder, self.run, self.text = folder, folder / "run", deepcopy(START)
        self.calls, self.after_each_job = [], lambda: None
        (folder / "solve.awk").write_text(SOLVER)

    def change(self, changes):
        """By dotted keys; None removes one."""
        for path, value in changes.items():
            *parents, key = path.split(".")
            section = self.text
            for parent in parents:
                section = section.setdefault(parent, {})
            section.pop(key, None) if value is None else section.update({key: deepcopy(value)})
        (self.folder / "c.yaml").write_text(yaml.safe_dump(self.text, sort_keys=False))
        return self.folder / "c.yaml"

    def resume(self, changes=(), jobs=None, redo=(), is_killed=False, same=()):
        """Gives what was said. A killed driver leaves one more job running."""
        self.campaign = campaign = load_campaign(self.change(dict(changes)))
        if not self.run.exists():
            self.run.mkdir()
            database.create(self.run, campaign)
        with closing(Store(self.run)) as store:
            orders = Orders(redo, same)
            history, sources, notes = bring_up_to_date(store, campaign, orders, dict(os.environ))
            scheduler = Scheduler(history, store, earlier_data_for(self.run, campaign))
            self._specs = frozen_specs(history, sources, self.run)
            watched = WatchedFiles(campaign, sources, store)
            self._work(scheduler, Bookkeeper(scheduler, store, history, watched), jobs)
            if is_killed and not scheduler.ledger.running:
                scheduler.start("fe", "worker")
            store.set_fact("state", scheduler.ending or [State.RUNNING, ""])
            store.commit()
        return "\n".join(notes)

    def _work(self, scheduler, bookkeeper, jobs):
        decider, ledger = Decider(scheduler.layout), scheduler.ledger
        artifacts = Artifacts(self.run, self.campaign, ledger)
        scheduler.damage_of = artifacts.damage_of
        while jobs != 0 and not scheduler.finished:
            if snapshot := scheduler.advance():
                scheduler.accept(decider.decide(snapshot))
            for name, settings in self.campaign.oracles.items():
                scheduler.start_up_to(name, 1, "worker")
                for job in [e.job for e in ledger.running.values() if e.job.oracle == name]:
                    attempt, jobs = artifacts.attempt(job), jobs and jobs - 1
                    with closing(open_oracle(self._specs[name], self.run / "log")) as oracle:
                        outcome = carry_out(oracle, attempt)
                    self.calls.append(job)
                    self.after_each_job()
                    kept = deliver(outcome, attempt.directory, None, settings.keep, [])
                    bookkeeper.settle(job, kept.outcome)
                    bookkeeper.appraise()

    @property
    def front(self):
        return load_result(self.run).front
