import os
import sys
import textwrap
import uuid
from pathlib import Path

import pytest
import yaml
from hypothesis import HealthCheck, settings

# Before NumPy loads: tests run side by side, on few cores.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for name in ("RAY_ADDRESS", "PYTHONPATH"):
    os.environ.pop(name, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that may have to be skipped needs something beyond Python."""
    for item in items:
        if item.get_closest_marker("skipif") or item.path.parent.name == "cluster":
            item.add_marker("full")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip fails in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def own_host_folders(tmp_path_factory, monkeypatch):
    """Keep each test's locks and outboxes from those of other tests, and of the user."""
    folder = tmp_path_factory.getbasetemp() / "hosts" / uuid.uuid4().hex
    monkeypatch.setenv("ORCHESTRATOR_LOCKS", str(folder / "locks"))
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "state"))


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes or a mapping (as YAML) under the test's folder."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            content = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
        path.write_bytes(
            content if isinstance(content, bytes) else textwrap.dedent(content).encode()
        )
        return path

    return write


@pytest.fixture
def campaign_of(write):
    """A loaded campaign: the small default one, with these sections replaced."""
    from orchestrator import load_campaign
    from tests.support import small

    return lambda **sections: load_campaign(write("campaign.yaml", small(**sections)))


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command line in this process; gives the exit code, stdout and stderr."""
    from orchestrator.cli.main import main

    def command(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["orchestrator", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    return command
