"""The plain words in which common solvers say that they gave up, whatever their exit code."""

import re
from collections.abc import Iterator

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
_END_BLOCKS = 4


def fatal_lines(file: TextFile, is_log: bool) -> Iterator[str]:
    """Yield each line that has a fatal message. Of a file that is no log, only the ends count."""
    ends = {*file.blocks[:_END_BLOCKS], *file.blocks[-_END_BLOCKS:]}
    for index in file.blocks if is_log else sorted(ends):
        for match in _FATAL.finditer("\n" + file.block(index)):
            yield " ".join(match[0].split())[:300]
