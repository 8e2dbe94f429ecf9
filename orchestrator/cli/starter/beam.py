"""Two stand-ins for your simulators: a function, and a program that prints its results."""

import sys

DENSITY, STIFFNESS = 7850, 200e9


def mass(x: dict[str, float]) -> float:
    return DENSITY * x["width"] * x["height"] * x["length"]


if __name__ == "__main__":
    width, height, length, load = map(float, sys.argv[1:])
    print("deflection =", 4 * load * length**3 / (STIFFNESS * width * height**3))
    print("stress =", 6 * load * length / (width * height**2))
