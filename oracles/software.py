"""The host and the software with which an attempt runs."""

import glob
import platform
import sys
from functools import cache


@cache
def software() -> dict[str, str]:
    """Return the host's name and system, and the versions of Python and its packages."""
    paths = (path for path in sys.path[::-1] if path.endswith(("site-packages", "dist-packages")))
    folders = (glob.glob("*.dist-info", root_dir=path) for path in paths)
    names = (name.removesuffix(".dist-info") for own in folders for name in sorted(own))
    packages = {name: version for name, _, version in (own.partition("-") for own in names)}
    system = f"{platform.system()} {platform.release()} {platform.machine()}"
    return {
        "host": platform.node(),
        "system": system,
        "python": platform.python_version(),
        "packages": " ".join(f"{name}=={version}" for name, version in sorted(packages.items())),
    }
