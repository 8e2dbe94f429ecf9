"""Simulations that give their outputs at even steps of a run, the last being the result."""

import numpy as np

STEPS = 40


def controller(x):
    """A PID loop around a lagging plant with a delay: the error and the overshoot so far."""
    state, integral, last, drive, errors, peaks = np.zeros(3), 0.0, 0.0, [0.0] * 6, [0.0], [0.0]
    for _ in range(10 * STEPS):
        error = 1 - state[2]
        integral, slope, last = integral + 0.05 * error, (state[2] - last) / 0.05, state[2]
        drive.append(min(max(x["kp"] * error + x["ki"] * integral - x["kd"] * slope, -4), 4))
        state += 0.05 * (np.array([drive[-7], *state[:2]]) - state) / [1.0, 0.6, 0.3]
        errors.append(errors[-1] + 0.05 * abs(error))
        peaks.append(max(peaks[-1], state[2] - 1))
    return {"error": errors[10::10], "overshoot": peaks[10::10]}


def suspension(x):
    """A quarter car on a rough road: the rms of comfort and of grip, over the road so far."""
    road = np.cumsum(np.random.default_rng(0).normal(0, 1e-3, 50 * STEPS))
    body = wheel = body_speed = wheel_speed = 0.0
    accelerations, loads = [], []
    for height in road:
        travel, speed = wheel - body, wheel_speed - body_speed
        damping = x["bump"] if speed > 0 else x["rebound"]
        force = x["spring"] * travel + x["stop"] * travel**3 + damping * speed
        tyre = 2e5 * (height - wheel)
        body_speed, wheel_speed = (
            body_speed + 2e-3 * force / 300,
            wheel_speed + 2e-3 * (tyre - force) / 40,
        )
        body, wheel = body + 2e-3 * body_speed, wheel + 2e-3 * wheel_speed
        accelerations.append(force / 300)
        loads.append(tyre / 3400)
    counts = np.arange(1, len(road) + 1)
    squares = {"comfort": np.square(accelerations), "grip": np.square(loads)}
    return {name: np.sqrt(own.cumsum() / counts)[49::50] for name, own in squares.items()}


def network(x):
    """A perceptron with one hidden layer, trained by SGD: its validation loss after each epoch."""
    rng, width = np.random.default_rng(0), int(x["width"])
    inputs = rng.uniform(-1, 1, (768, 4))
    targets = (
        np.sin(3 * inputs[:, 0]) * inputs[:, 1] + np.abs(inputs[:, 2]) + rng.normal(0, 0.05, 768)
    )
    inputs = np.column_stack([inputs, np.ones(768)])
    weights = [rng.normal(0, x["scale"], (5, width)), np.zeros(width)]
    speeds, losses = [0.0, 0.0], []
    for _ in range(STEPS):
        for batch in rng.permutation(512).reshape(-1, 32):
            hidden = np.tanh(inputs[batch] @ weights[0])
            misses = np.clip(hidden @ weights[1] - targets[batch], -3, 3) / 32
            gradients = (
                inputs[batch].T @ (np.outer(misses, weights[1]) * (1 - hidden**2)),
                misses @ hidden,
            )
            for layer, gradient in enumerate(gradients):
                speeds[layer] = 0.8 * speeds[layer] - x["rate"] * (
                    gradient + x["decay"] * weights[layer]
                )
                weights[layer] = weights[layer] + speeds[layer]
        misses = np.tanh(inputs[512:] @ weights[0]) @ weights[1] - targets[512:]
        losses.append(min(np.mean(misses**2), 10))
    return {"loss": losses}


def late_bloomer(x):
    """The better a design ends, the worse it starts, and its early optimum lies elsewhere."""
    u = np.array([x["a"], x["b"], x["c"]])
    final = 0.1 + ((u - [0.25, 0.6, 0.7]) ** 2).sum() + 0.05 * np.sin(9 * u[0]) ** 2
    t = np.arange(1, STEPS + 1) / STEPS
    early = 0.3 + 0.5 * np.exp(-4 * final) + 0.5 * ((u - [0.9, 0.1, 0.3]) ** 2).sum()
    blend = np.clip((t - 0.6) / 0.4, 0, 1) ** 2
    return {"loss": (1 - blend) * early * (1 + np.exp(-8 * t)) + blend * final}
