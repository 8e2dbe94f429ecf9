"""One design as an archive: its values, its decks and its results."""

import io
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from oracles import privacy
from oracles.curves import Curve
from orchestrator.campaign.evaluations.records import History
from orchestrator.campaign.schema.fields import slug
from orchestrator.campaign.space.cube import as_built
from orchestrator.errors import CannotWrite
from orchestrator.report.page_data import in_run
from orchestrator.report.tables import Table, jobs_table, write_csv
from orchestrator.report.targets import replacing
from orchestrator.results.fates import fates
from orchestrator.results.progress import Progress
from orchestrator.results.wording import job_numbers
from orchestrator.store.database import campaign_as_text
from orchestrator.store.places import kept_campaign, version_directory
from orchestrator.store.reading import read_fact, read_software

MAX_NAMED = 10


def write_bundle(history: History, run: Path, number: int, file: Path) -> list[str]:
    """Write the archive, and return notes for the user on files that are missing from it."""
    history.require_design(number)
    progress, table = Progress(history), jobs_table(history)
    entry = next((e for e in progress.front() if e["design"] == number), progress.entry(number - 1))
    entry |= {"x": as_built(entry["x"]), "standing": fates(history, progress)[number - 1]}
    entry |= {
        "campaign": history.campaign.name,
        "limits": {
            name: limit.model_dump(mode="json", exclude_defaults=True)
            for name, limit in history.campaign.constraints.items()
        },
        "constants": {n: v for n, v in history.campaign.constants.items() if n not in entry["x"]},
    }
    jobs = [job for job in history.jobs if number - 1 in history.served_by(job)]
    numbers = {job.id for job in jobs}
    last = {attempt.job: attempt for attempt in history.attempts if attempt.job in numbers}
    places = {job: run / in_run(a.directory) for job, a in last.items() if a.directory}
    places = {
        job: p for job, p in places.items() if p.is_dir() and p.resolve().parent == run / "jobs"
    }
    code = [
        version_directory(run, name, history.versions[name].label)
        for name, oracle in history.campaign.oracles.items()
        if oracle.python_targets
    ]
    packed, left_out = _sorted_files([*places.values(), *filter(Path.is_dir, code)], run)
    try:
        with (
            replacing(file, _is_bundle, run) as draft,
            ZipFile(draft, "w", ZIP_DEFLATED, strict_timestamps=False) as archive,
        ):
            archive.writestr("design.json", json.dumps(entry, indent=2))
            archive.writestr(
                "jobs.csv", _csv(Table(table.columns, [table.rows[j.id - 1] for j in jobs]))
            )
            archive.writestr("campaign.yaml", _campaign_text(history, run))
            archive.writestr("campaign-as-run.yaml", campaign_as_text(history.campaign))
            archive.writestr("inputs.json", json.dumps(_inputs(history, run), indent=2))
            archive.writestr("software.json", json.dumps(_software(run, numbers), indent=2))
            for job in jobs:
                for index, (name, curve) in enumerate(job.values.items()):
                    if isinstance(curve, Curve):
                        points = Table(
                            ["x", name], list(map(list, zip(curve.x, curve.y, strict=True)))
                        )
                        archive.writestr(
                            f"curves/{job.id:05}-{index}-{slug(name)}.csv", _csv(points)
                        )
            for path in packed:
                archive.write(run / path, path)
            if left_out:
                archive.writestr("left-out.txt", "".join(f"{line}\n" for line in left_out))
    except OSError as error:
        raise CannotWrite(f"cannot write {file}: {error.strerror}") from None
    oracles = history.campaign.oracles
    commands = [
        j.id for j in jobs if j.id in last and j.oracle in oracles and oracles[j.oracle].commands
    ]
    gone = [job for job in commands if job not in places]
    notes = [f"the run has not kept the files of {job_numbers(gone)}"] if gone else []
    more = [f"and {len(left_out) - MAX_NAMED} more, as left-out.txt lists"]
    return notes + left_out[:MAX_NAMED] + more * (len(left_out) > MAX_NAMED)


def _campaign_text(history: History, run: Path) -> bytes:
    """Return the kept campaign file, or the stored campaign if the run has kept none."""
    with suppress(FileNotFoundError):
        return kept_campaign(run).read_bytes()
    return campaign_as_text(history.campaign).encode()


def _inputs(history: History, run: Path) -> dict[str, Any]:
    """Return each oracle's linked files, which are not packed, and their stored checksums."""
    kept, found = read_fact(run, "kept", {}), {}
    for name, oracle in history.campaign.oracles.items():
        inputs = kept.get(name, {}).get("inputs", {})
        sums = {label: own["checksum"] for label, own in inputs.items()}
        found[name] = dict.fromkeys(map(os.path.normpath, oracle.links)) | sums
    return found


def _software(run: Path, jobs: set[int]) -> dict[int, dict[str, str]]:
    return {job: own for (job, _), own in read_software(run).items() if job in jobs}


def _sorted_files(directories: Iterable[Path], run: Path) -> tuple[list[Path], list[str]]:
    """Return the files to pack, and a line of explanation for each file that is left out."""
    packed, left_out = [], []
    for directory in directories:
        entries = (
            path for path in sorted(directory.rglob("*")) if path.is_symlink() or path.is_file()
        )
        entries = (path for path in entries if "__pycache__" not in path.parts)
        names = [str(path.relative_to(directory)) for path in entries if path.name != privacy.LIST]
        private = privacy.private_files(directory, names)
        for name in names:
            path = (directory / name).relative_to(run)
            if (run / path).is_symlink():
                left_out.append(f"left out {path}, which is a link and may lead anywhere")
            elif name in private:
                left_out.append(f"left out {path}, which is private")
            else:
                packed.append(path)
    return packed, left_out


def _is_bundle(file: Path) -> bool:
    with suppress(BadZipFile), ZipFile(file) as archive:
        return archive.namelist()[:2] == ["design.json", "jobs.csv"]
    return False


def _csv(table: Table) -> str:
    write_csv(table, text := io.StringIO())
    return text.getvalue()
