"""The plain words in which common solvers say that they gave up, whatever their exit code."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from oracles.rules import SAYS
from oracles.spec import STDERR, STDOUT
from oracles.text import TextFile

FATAL_MESSAGES = {
    "Abaqus": r"\*\*\*ERROR\b|THE ANALYSIS HAS NOT BEEN COMPLETED|Abaqus\S* exited with error",
    "Ansys": r"\*\*\* (ERROR|FATAL) \*\*\*",
    "CalculiX": r"\*ERROR\b",
    "Elmer": r"ERROR:: ",
    "EnergyPlus": r"\*\* +Fatal +\*\*",
    "Fortran": r"forrtl: severe|Fortran runtime error:|Program received signal SIG",
    "Gaussian": r"Error termination\b",
    "GROMACS": r"Fatal error:",
    "LAMMPS": r"ERROR( on proc \d+)?: .*\.cpp:\d+\)",
    "LS-DYNA": r"E r r o r +t e r m i n a t i o n",
    "MPI": r"MPI_ABORT was invoked",
    "Nastran": r"(\*\*\* )?(USER|SYSTEM) FATAL MESSAGE \d",
    "ngspice": r"doAnalyses: .*(too small|limit reached|singular)|\w+ simulation\(s\) aborted",
    "OpenFOAM": r"(\[\d+\] *)?--> FOAM FATAL ",
    "SU2": r"-+ Error Exit -+",
    "Xyce": r"Time step too small near step",
}
# A message counts only at the start of a line, so that an echoed comment or title does not.
_FATAL = re.compile(rf"\n[ \t]*(?:{'|'.join(FATAL_MESSAGES.values())}).*")
_LOG = re.compile(r"log\..*|.*\.(log|err|msg|out|f06|sta)|messag|d3hsp")
_END_BLOCKS, _MAX_LOGS = 4, 60


def is_log(name: str) -> bool:
    return name in (STDOUT, STDERR) or bool(_LOG.fullmatch(name))


def logs_in(directory: Path) -> list[str]:
    """Return the names of the logs in a directory, and in the folders right below it."""
    with suppress(OSError):
        entries = sorted(os.scandir(directory), key=lambda entry: entry.name)
        inner = (
            f"{entry.name}/{name}"
            for entry in entries
            if entry.is_dir(follow_symlinks=False)
            for name in sorted(filter(is_log, os.listdir(entry)))
        )
        return [*[e.name for e in entries if is_log(e.name)][:_MAX_LOGS], *islice(inner, _MAX_LOGS)]
    return []


def blocks_of(path: Path) -> Iterator[str]:
    """Yield the text to search for fatal messages: all of a log, or the ends of another file."""
    file = TextFile(path)
    ends = {*file.blocks[:_END_BLOCKS], *file.blocks[-_END_BLOCKS:]}
    return map(file.block, file.blocks if is_log(path.name) else sorted(ends))


def fatal_message(name: str, texts: Iterable[str], harmless: str | None) -> str:
    """Return why a run has failed, if the texts of the named file have a fatal message."""
    for match in (match for text in texts for match in _FATAL.finditer("\n" + text)):
        line = " ".join(match[0].split())[:300]
        if not (harmless and re.search(harmless, line)):
            remedy = "if the solver does recover from that, list it under `harmless`"
            return f"{name}{SAYS}{line}'; {remedy}"
    return ""


def fatal_message_in(directory: Path, harmless: str | None) -> str:
    """Return why a run has failed, if a log in its directory that is no link says so."""
    logs = (directory / name for name in logs_in(directory))
    written = (path for path in logs if path.is_file() and not path.is_symlink())
    found = (fatal_message(path.name, blocks_of(path), harmless) for path in written)
    return next(filter(None, found), "")
