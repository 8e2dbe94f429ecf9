"""One design as an archive: its values, its decks and its results."""

import io
import json
import os
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from oracles.curves import Curve
from orchestrator.campaign.records import History
from orchestrator.campaign.schema.fields import slug
from orchestrator.campaign.space import as_built
from orchestrator.errors import CannotWrite, InputError
from orchestrator.report.page_data import in_run
from orchestrator.report.tables import Table, jobs_table, write_csv
from orchestrator.results.fates import fates
from orchestrator.results.progress import Progress
from orchestrator.results.wording import job_numbers


def write_bundle(history: History, run: Path, number: int, file: Path) -> list[str]:
    """Returns what is to be said of it. Links are left out, as they may lead anywhere."""
    if not 1 <= number <= len(history.designs):
        raise InputError(f"there is no design {number}; they go from 1 to {len(history.designs)}")
    progress, table = Progress(history), jobs_table(history)
    entry = next((e for e in progress.front() if e["design"] == number), progress.entry(number - 1))
    entry |= {"x": as_built(entry["x"]), "standing": fates(history, progress)[number - 1]}
    entry |= {
        "campaign": history.campaign.name,
        "constants": {n: v for n, v in history.campaign.constants.items() if n not in entry["x"]},
    }
    jobs = [job for job in history.jobs if number - 1 in history.served_by(job)]
    numbers = {job.id for job in jobs}
    last = {attempt.job: attempt for attempt in history.attempts if attempt.job in numbers}
    places = {job: run / in_run(a.directory) for job, a in last.items() if a.directory}
    places = {
        job: p for job, p in places.items() if p.is_dir() and p.resolve().parent == run / "jobs"
    }
    draft, links = file.with_name(f".{file.name}-{os.getpid()}"), 0
    try:
        with ZipFile(draft, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.writestr("design.json", json.dumps(entry, indent=2))
            archive.writestr(
                "jobs.csv", _csv(Table(table.columns, [table.rows[j.id - 1] for j in jobs]))
            )
            for job in jobs:
                for index, (name, curve) in enumerate(job.values.items()):
                    if isinstance(curve, Curve):
                        points = Table(
                            ["x", name], list(map(list, zip(curve.x, curve.y, strict=True)))
                        )
                        archive.writestr(
                            f"curves/{job.id:05}-{index}-{slug(name)}.csv", _csv(points)
                        )
            for path in (path for place in places.values() for path in sorted(place.rglob("*"))):
                links += path.is_symlink()
                if path.is_file() and not path.is_symlink():
                    archive.write(path, path.relative_to(run))
        draft.replace(file)
    except OSError as error:
        raise CannotWrite(f"cannot write {file}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
    oracles = history.campaign.oracles
    commands = [
        j.id for j in jobs if j.id in last and j.oracle in oracles and oracles[j.oracle].commands
    ]
    gone = [job for job in commands if job not in places]
    notes = [f"the run has not kept the files of {job_numbers(gone)}"] if gone else []
    return notes + [f"{links} links were left out"] * bool(links)


def _csv(table: Table) -> str:
    write_csv(table, text := io.StringIO())
    return text.getvalue()
