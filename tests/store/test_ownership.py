"""A run overwrites only its own files, and reveals nothing that was private."""

import shutil
from zipfile import ZipFile

import pytest

from orchestrator import InputError, Planner
from tests.runtime.bench import Bench
from tests.support import small


def finished(campaign, run, jobs=2):
    with Planner(campaign, out=run) as planner:
        for job in planner.ask()[:jobs]:
            planner.tell(job, dict.fromkeys(campaign.oracles[job.oracle].outputs, 1.0))
    return run


@pytest.mark.parametrize("name", ["report.html", "log.jsonl", "jobs/mine.txt"])
def test_a_folder_with_files_of_our_names_is_not_taken(campaign_of, write, tmp_path, name):
    mine = write(name, "mine")
    with pytest.raises(InputError, match="would overwrite"):
        Planner(campaign_of(), out=tmp_path)
    assert mine.read_text() == "mine"


@pytest.mark.parametrize("verb", [["report"], ["bundle", 1]])
def test_only_an_earlier_report_or_bundle_is_replaced(campaign_of, command, write, tmp_path, verb):
    run = finished(campaign_of(), tmp_path / "run")
    (tmp_path / "link").symlink_to(run / "campaign.db")

    def written(file):
        return command(verb[0], run, *verb[1:], "--to", file)[0]

    for file in (run / "campaign.db", run / "driver.lock", tmp_path / "link", write("mine", "!")):
        before = file.read_bytes()
        assert written(file) == 2 and file.read_bytes() == before
    assert [written(tmp_path / "ours"), written(tmp_path / "ours")] == [0, 0]


def test_a_run_is_no_more_readable_than_its_campaign(campaign_of, command, write, tmp_path):
    campaign = campaign_of()
    assert finished(campaign, tmp_path / "run").stat().st_mode & 0o005
    campaign.file.chmod(0o600)
    assert not finished(campaign, tmp_path / "run").stat().st_mode & 0o077
    command("bundle", tmp_path / "run", 1, "--to", tmp_path / "b.zip")
    assert not (tmp_path / "b.zip").stat().st_mode & 0o077
    with pytest.raises(InputError, match="others may read"):
        Planner(campaign, out=write("shared/notes.txt", "").parent)


def test_jobs_that_a_restored_store_does_not_know_are_moved_aside(campaign_of, write, tmp_path):
    run = finished(campaign := campaign_of(), tmp_path / "run", 1)
    shutil.copy(run / "campaign.db", tmp_path / "backup")
    finished(campaign, run)
    known, stray = (write(f"run/jobs/{job:05}-f1-1/stdout.txt", "old") for job in (1, 17))
    shutil.copy(tmp_path / "backup", run / "campaign.db")
    with pytest.warns(UserWarning, match="were moved to"):
        Planner(campaign, out=run).close()
    assert known.exists() and not stray.parent.exists()
    assert [path.read_text() for path in run.glob("earlier/*/jobs/*/stdout.txt")] == ["old"]


def test_a_bundle_leaves_out_private_files_and_lists_them(command, write, tmp_path):
    write("licence.key", "secret").chmod(0o600)
    write("vault/note", "secret").parent.chmod(0o700)
    write("run.sh", "echo $API_TOKEN | tee own.cfg; echo f1 1")
    oracle = {"command": "sh run.sh", "files": ["licence.key", "vault"]}
    oracle |= {"env": {"API_TOKEN": "secret"}, "outputs": {"f1": {"regex": r"f1 (\S+)"}}}
    bench = Bench(tmp_path)
    bench.text = small(objectives={"f1": "minimize"}, oracles={"o": oracle})
    bench.resume(jobs=1)
    said = command("bundle", bench.run, 1, "--to", tmp_path / "b.zip")[2]
    with ZipFile(tmp_path / "b.zip") as archive:
        assert not any(b"secret" in archive.read(name) for name in archive.namelist())
        assert any(name.endswith("stdout.txt") for name in archive.namelist())
        listed = archive.read("left-out.txt").decode()
    assert all(name in said and name in listed for name in ("licence.key", "note", "own.cfg"))
