"""A tapered steel tube of 600 mm, clamped at its wide end and loaded at its tip."""

import math

LENGTH, PIECES, MODULUS, DENSITY = 600, 50, 210_000, 7.85e-6  # in mm, MPa and kg


def bend(x):
    mass = sag = stress = 0
    for piece in range(PIECES):
        along = (piece + 0.5) / PIECES
        outer = x["diameter"] * (1 - along * (1 - x["taper"]))
        inner, arm = max(outer - 2 * x["wall"], 0), LENGTH * (1 - along)
        inertia = math.pi * (outer**4 - inner**4) / 64
        mass += DENSITY * math.pi * (outer**2 - inner**2) / 4 * LENGTH / PIECES
        sag += x["load"] * arm**2 / (MODULUS * inertia) * LENGTH / PIECES
        stress = max(stress, x["load"] * arm * outer / 2 / inertia)
    return {"mass": mass, "sag": sag, "stress": stress}
