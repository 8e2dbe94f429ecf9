"""Ways to write a curve as a vector. The one that varies most smoothly with the design is used."""

import numpy as np

from orchestrator.arrays import Floats


class Plain:
    """The plain form is a curve's value in each bin. Curves are (n, bins) throughout."""

    def __init__(self, curves: Floats, weights: Floats) -> None:
        # A fit scales the vector's entries by these factors.
        self.scales: Floats = np.sqrt(weights)

    @staticmethod
    def suits(curves: Floats) -> bool:
        return True

    def encode(self, curves: Floats) -> Floats:
        return curves

    def decode(self, vectors: Floats) -> Floats:
        return vectors


class Logarithmic(Plain):
    """A logarithmic form suits curves of one sign, which are often products of powers.

    The transform is linear near zero.
    """

    def __init__(self, curves: Floats, weights: Floats) -> None:
        self._width = 0.02 * np.median(np.abs(curves).max(axis=1))
        super().__init__(curves, weights)
        self._reach = np.abs(self.encode(curves)).max() + 3

    @staticmethod
    def suits(curves: Floats) -> bool:
        return bool(np.median(np.abs(curves).max(axis=1)) > 0 and curves.min() * curves.max() >= 0)

    def encode(self, curves: Floats) -> Floats:
        return np.arcsinh(curves / self._width)

    def decode(self, vectors: Floats) -> Floats:
        return np.asarray(self._width * np.sinh(np.clip(vectors, -self._reach, self._reach)))


class Aligned(Plain):
    """The aligned form is a curve's places and values at even steps along its arc length.

    A peak or a step then keeps its entries as it moves, and only their places change.
    """

    def __init__(self, curves: Floats, weights: Floats) -> None:
        self._places = np.linspace(0, 1, curves.shape[1])
        self._steps = np.linspace(0, 1, 2 * curves.shape[1])
        self._height = np.median(np.ptp(curves, axis=1))
        self.scales = np.repeat([1, 1 / self._height], len(self._steps))

    @staticmethod
    def suits(curves: Floats) -> bool:
        return bool(curves.shape[1] >= 20 and np.ptp(curves, axis=1).all())

    def encode(self, curves: Floats) -> Floats:
        rises = np.abs(np.diff(curves, axis=1))
        lengths = np.hypot(rises / rises.sum(axis=1, keepdims=True), 0.25 / rises.shape[1])
        lengths = np.pad(lengths.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.array(
            [
                np.concatenate([np.interp(self._steps * at[-1], at, s) for s in (self._places, y)])
                for at, y in zip(lengths, curves, strict=True)
            ]
        )

    def decode(self, vectors: Floats) -> Floats:
        places, values = np.split(vectors, 2, axis=1)
        pairs = zip(np.sort(places, axis=1), values, strict=True)
        return np.array([np.interp(self._places, *pair) for pair in pairs])


FORMS = [Plain, Logarithmic, Aligned]
