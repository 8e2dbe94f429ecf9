"""What `ray up` has left on a head node about the hosts that it is still setting up."""

import re
from pathlib import Path

from oracles.text import tail

SETUP_SECONDS = 900.0  # `ray up` returns long before its worker hosts have installed Ray.
_MISMATCH = re.compile(r"Version mismatch: The cluster was started with:(\s+.*){5}")


def has_started_the_cluster() -> bool:
    return "provider" in tail(Path.home() / "ray_bootstrap_config.yaml", 1 << 20)


def version_mismatch() -> str:
    """Return Ray's words, as a further sentence, if it has turned a host away for its versions."""
    for log in (
        Path("/tmp/ray/session_latest/logs").glob("monitor.*") if has_started_the_cluster() else ()
    ):
        if found := _MISMATCH.search(tail(log, 1 << 18)):
            return f". A host could not join: {' '.join(found[0].split())}"
    return ""
