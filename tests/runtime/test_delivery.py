"""What stays of an attempt's directory, and what travels."""

from oracles import delivery
from oracles.outcome import Outcome, Status

DONE = Outcome(Status.DONE, {"f": 1.0})


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_collected_files_stay_whatever_their_size_and_the_rest_goes(write, tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "MAX_COLLECTED_BYTES", 3)
    for name in ("plots/a.png", "steps/9.vtk", "steps/8.vtk", "scratch/deep/x", "stdout.txt"):
        write(f"job/{name}", "a field")
    job, shared = tmp_path / "job", write("terrain/height.bin", "large").parent
    (job / "last.vtk").symlink_to("steps/9.vtk")
    (job / "terrain").symlink_to(shared)
    found = delivery.deliver(DONE, job, None, "none", ["plots", "*.vtk"])
    assert names(job) == ["last.vtk", "plots", "plots/a.png", "steps", "steps/9.vtk"]
    assert (job / "last.vtk").read_text() == "a field" and names(shared) == ["height.bin"]
    assert found.outcome.directory == str(job) and not found.files


def test_a_directory_with_nothing_to_collect_goes(write, tmp_path):
    job = write("job/stdout.txt", "1").parent
    assert not delivery.deliver(DONE, job, None, "failed", ["*.png"]).outcome.directory
    assert not job.exists()


def test_a_file_too_large_to_travel_leaves_a_note(write, tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "MAX_COLLECTED_BYTES", 3)
    job, home = write("job/a.png", "1").parent, tmp_path / "home"
    write("job/b.png", "too large")
    delivery.deliver(DONE, job, home, "none", ["*.png"]).unpack()
    assert names(home) == ["a.png", "b.png.omitted"] and not job.exists()
