import os
import sys

if __name__ == "__main__":
    # `python -m` puts the working directory first, where a user's modules could hide others.
    if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]

    from orchestrator.cli.main import main

    main()
