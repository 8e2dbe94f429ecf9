"""The manual's commands on three hosts, through a cut of one host's link."""

import json
import shlex
import subprocess
import time

from orchestrator.report.status import summarise
from orchestrator.store.reading import read_history
from tests.cluster.hosts import Site, campaign
from tests.support import until

CUT_SECONDS = 70


def starts(site, host):
    return [job for event, job, where in site.journal if (event, where) == ("start", host)]


def hosts(site):
    return summarise(site.history())["hosts"]


def main():
    site = Site(campaign(designs=12, seconds=0.2))
    holds = {host: site.root / f"world/hold-{host}" for host in ("w1", "w2")}
    for hold in holds.values():
        hold.touch()
    assert site.documented("up").wait() == 0, site.log("up")
    driver = site.documented("submit")
    until(lambda: starts(site, "w1") and starts(site, "w2"), 240)

    # One job ends while its host is cut off, and the other host goes on.
    site.cable("w1", "down")
    restored = time.monotonic() + CUT_SECONDS
    for hold in holds.values():
        hold.unlink()
    until(lambda: hosts(site).get("w1", {}).get("unreachable_since"), 60)
    assert not hosts(site)["w2"]["unreachable_since"] and hosts(site)["w1"]["unknown"] == 1
    until(lambda: site.history().results >= 4)
    time.sleep(max(restored - time.monotonic(), 0))
    site.cable("w1", "up")
    assert driver.wait() == 0, site.log("submit")
    history = site.history()
    assert history.results == history.spent == 24
    assert sorted(map(int, starts(site, "w1") + starts(site, "w2"))) == list(range(1, 25))
    assert all(job.extras == {"has": []} for job in history.jobs if job.oracle == "rig")

    assert site.documented("fetch").wait() == 0, site.log("fetch")
    front = subprocess.check_output(
        ["orchestrator", "front", site.laptop / "cluster-runs/amplifier", "--json"]
    )
    assert json.loads(front)

    with (site.campaign / "solve.sh").open("a") as script:
        script.write("# edited on the laptop only\n")
    stale = site.documented("submit", lambda commands: commands.partition("\n")[2])
    assert stale.wait() != 0 and "is stale" in site.log("submit")

    def on_the_head(commands):
        small = "--out /home/sim/job --set budget.cost=2 --set initial.designs=1"
        commands = commands.replace("examples/amplifier", "campaign")
        return "ssh head " + shlex.quote(commands.replace("--out /data/runs/amplifier", small))

    assert site.documented("job", on_the_head).wait() == 0, site.log("job")
    assert read_history(site.root / "head/home/job").results == 2

    site.ssh("head", "sed -i 's|sh solve.sh|/home/sim/solver solve.sh|' campaign/campaign.yaml")
    site.ssh("w1", "ln -s /bin/sh solver")
    assert site.documented("probe").wait() != 0
    assert "mesh on w1: mass = 0.5" in site.log("probe"), site.log("probe")
    assert "mesh on w2: could_not_start" in site.log("probe")


if __name__ == "__main__":
    main()
