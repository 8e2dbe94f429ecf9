"""Airfoil analyses on NeuralFoil, a neural surrogate of XFoil."""

import aerosandbox
import neuralfoil
import numpy as np


def kulfan_parameters(x: dict) -> dict:
    """Spread three thickness and three camber controls over eight weights a side."""
    stations, controls = np.linspace(0, 1, 8), [0, 0.5, 1]
    half = np.interp(stations, controls, [x["nose"], x["waist"], x["tail"]])
    camber = np.interp(stations, controls, [x["camber_front"], x["camber_mid"], x["camber_aft"]])
    return {
        "upper_weights": camber + half,
        "lower_weights": camber - half,
        "leading_edge_weight": 0.0,
        "TE_thickness": 0.0,
    }


class OperatingPoint:
    """Drag and pitching moment at a given lift coefficient, or the largest lift without one."""

    def __init__(self, name: str, reynolds: float, lift: float | None = None) -> None:
        self.name, self.reynolds, self.lift = name, reynolds, lift
        self.angles = np.linspace(-8, 18, 53)

    def evaluate(self, x: dict) -> dict:
        polar = neuralfoil.get_aero_from_kulfan_parameters(
            kulfan_parameters(x), alpha=self.angles, Re=self.reynolds, model_size="large"
        )
        attached = slice(0, int(np.argmax(polar["CL"])) + 1)
        lift = np.maximum.accumulate(polar["CL"][attached])
        if self.lift is None:
            return {f"lift_{self.name}": lift[-1]}
        return {
            f"drag_{self.name}": np.interp(self.lift, lift, polar["CD"][attached]),
            f"moment_{self.name}": np.interp(self.lift, lift, polar["CM"][attached]),
        }


class Geometry:
    def evaluate(self, x: dict) -> float:
        return aerosandbox.KulfanAirfoil(**kulfan_parameters(x)).max_thickness()
