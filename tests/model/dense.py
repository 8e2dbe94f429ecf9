"""The kernel as the method describes it, for one pair of points."""

import numpy as np


def matern(r):
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def warped(u, c):
    return np.log(1 + u * (np.exp(c) - 1)) / c if c else u


def dense_kernel(x, y, lengthscales, input_warps, variances):
    x, y = (np.array([*map(warped, point, input_warps)]) for point in (x, y))
    u, v = 2 * x - 1, 2 * y - 1
    shares = (1 / lengthscales) / np.sum(1 / lengthscales)
    parts = [
        matern(np.linalg.norm((x - y) / lengthscales)),
        3 * shares @ (u * v),
        1.25 * shares @ ((3 * u**2 - 1) * (3 * v**2 - 1)),
    ]
    return variances @ parts
