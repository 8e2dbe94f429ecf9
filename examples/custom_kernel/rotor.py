"""A rotor with a known unbalance, and a weight that is fixed to it at some angle."""

import cmath
import math

UNBALANCE = cmath.rect(6.0, math.radians(170))  # g


def vibration(x):
    left = UNBALANCE + cmath.rect(x["weight"], math.radians(x["angle"]))
    return {"vibration": 0.2 + 0.05 * abs(left) ** 2}
