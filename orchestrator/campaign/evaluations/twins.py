"""Designs that agree on all that an oracle depends on. One job of it serves them all."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from orchestrator.arrays import Mask
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.space.cube import Design, built_constants


class Twins:
    """The classes of twin designs. A design is known by its row, and is its own twin."""

    def __init__(self, campaign: Campaign) -> None:
        oracles = np.array([task.oracle for task in campaign.tasks.all])
        used = {name: campaign.dependence.of_oracle(name) for name in campaign.dependence.withheld}
        self._variables = {
            name: sorted(own) for name, own in used.items() if len(own) < len(campaign.variables)
        }
        self._nominal = {name: campaign.constants[name] for name in campaign.space.constant_axes}
        self._tasks = {name: np.flatnonzero(oracles == name) for name in self._variables}
        self._classes: dict[Hashable, list[int]] = defaultdict(list)
        self._of_row: list[dict[str, list[int]]] = []
        self._crowded: list[tuple[str, list[int]]] = []  # These classes hold several designs.

    def shares(self, oracle: str) -> bool:
        return oracle in self._variables

    def add(self, design: Design) -> None:
        classes = {oracle: self._classes[key] for oracle, key in self._keys(design)}
        for oracle, rows in classes.items():
            rows.append(len(self._of_row))
            self._crowded += [(oracle, rows)] * (len(rows) == 2)
        self._of_row.append(classes)

    def rows(self, row: int, oracle: str) -> list[int]:
        return self._of_row[row].get(oracle) or [row]

    def like(self, design: Design) -> dict[str, list[int]]:
        """Return, for each oracle, the twins that a new design would have."""
        return {
            name: self._classes[key] for name, key in self._keys(design) if key in self._classes
        }

    def part(self, oracle: str) -> None:
        """Stop sharing this oracle's results, since they show that it depends on more."""
        del self._variables[oracle]
        self._crowded = [(name, rows) for name, rows in self._crowded if name != oracle]
        for classes in self._of_row:
            del classes[oracle]

    def at(self, row: int, marks: Mask) -> Mask:
        """Return one row of what `spread` gives."""
        found = marks[row].copy()
        for oracle, rows in self._of_row[row].items():
            found[self._tasks[oracle]] |= self._anywhere(oracle, rows, marks)
        return np.asarray(found)

    def spread(self, marks: Mask) -> Mask:
        """Return the marks (designs, tasks), with each mark at its design's twins too."""
        found = marks.copy() if self._crowded else marks
        for oracle, rows in self._crowded:
            cells = np.ix_(np.array(rows), self._tasks[oracle])
            found[cells] |= self._anywhere(oracle, rows, marks)
        return found

    def _anywhere(self, oracle: str, rows: list[int], marks: Mask) -> Mask:
        return np.asarray(marks[np.ix_(np.array(rows), self._tasks[oracle])].any(axis=0))

    def _keys(self, design: Design) -> Iterator[tuple[str, Hashable]]:
        constants = frozenset(built_constants(design).items() - self._nominal.items())
        for oracle, names in self._variables.items():
            yield oracle, (oracle, constants, tuple(design[name] for name in names))
