"""The one way from a specification to a running oracle."""

from pathlib import Path

from oracles.command import CommandOracle
from oracles.python import PythonOracle
from oracles.spec import CommandSpec, PythonSpec


def open_oracle(spec: CommandSpec | PythonSpec, log: Path) -> CommandOracle | PythonOracle:
    """A Python oracle prints to `log`; a command prints into each attempt's directory."""
    return CommandOracle(spec) if isinstance(spec, CommandSpec) else PythonOracle(spec, log)
