"""Turns an oracle's specification into a running oracle."""

from pathlib import Path

from oracles.command import CommandOracle
from oracles.python import PythonOracle
from oracles.spec import CommandSpec, PythonSpec


def open_oracle(spec: CommandSpec | PythonSpec, log: Path) -> CommandOracle | PythonOracle:
    """Open an oracle. A Python oracle prints to `log`, and a command to its attempt's directory."""
    return CommandOracle(spec) if isinstance(spec, CommandSpec) else PythonOracle(spec, log)
