"""The script for `ray submit`, which copies only this file and so may meet an old campaign.

    ray submit CLUSTER.yaml deploy/entry.py -- CAMPAIGN.yaml DIGEST [OPTIONS OF orchestrator run]

DIGEST is what `orchestrator digest` prints for your own copy. Results go to ~/runs/NAME.
"""

import os
import re
import sys


def main(arguments: list[str]) -> None:
    if len(arguments) < 2 or not re.fullmatch(r"[0-9a-f]{16}", arguments[1]):
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    campaign, digest, *options = arguments
    # Ray before 2.59 sends its token only when it is told to.
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    os.chdir(os.path.expanduser("~"))
    command = ["run", os.path.expanduser(campaign), "--digest", digest, "--address", "auto"]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "orchestrator", *command, *options])


if __name__ == "__main__":
    main(sys.argv[1:])
