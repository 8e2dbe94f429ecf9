"""Results of designs that were not made quite as they were asked for.

Such a result is first set aside, so that it never counts at the design that was asked for. Whoever
holds the run then moves it, since only that process may add designs.
"""

from dataclasses import replace

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import inputs_for
from orchestrator.campaign.evaluations.records import DesignRecord, Origin
from orchestrator.campaign.space.cube import Design
from orchestrator.store.writing import Store


def note_as_made(store: Store, job: int, x: Design) -> None:
    store.set_aside(job)
    store.append_to_fact("made", [job, x])
    store.append_to_fact("restated", [job])


def move_to_made_designs(store: Store, campaign: Campaign) -> bool:
    """Move each waiting result to the design that was made. Return whether there was any."""
    if not (waiting := store.fact("made", [])[store.fact("moved", 0) :]):
        return False
    history = store.history(campaign)
    designs, jobs = list(history.designs), store.jobs()
    for number, x in (entry for entry in waiting if campaign.variables.keys() <= entry[1].keys()):
        job = jobs[number - 1]
        if not (design := next((own for own in designs if own.x == x), None)):
            designs.append(design := DesignRecord(len(designs) + 1, x, Origin.USER))
            store.add_design(design)
        asked, made = (
            inputs_for(campaign, history.versions[job.oracle], own, job.task, {})
            for own in (designs[job.design - 1].x, x)
        )
        assert job.basis
        changes = {name: value for name, value in made.items() if asked.get(name) != value}
        store.supersede(design.id, job.task)
        store.move_job(number, design.id, replace(job.basis, inputs=job.basis.inputs | changes))
    store.set_fact("moved", len(store.fact("made", [])))
    store.forget_findings()
    store.appraise(campaign)
    return True
