"""A simulated fan test bench, and the oracle that drives it as it would a real instrument."""

import math
import random
import time


class Bench:
    """Stands in for a serial or VISA connection."""

    def __init__(self, port: str) -> None:
        print(f"connected to {port}")
        self._noise = random.Random(port)

    def spin(self, pitch: float, speed: float) -> tuple[float, float]:
        time.sleep(0.1)
        stall = math.exp(-(((pitch - 28) / 20) ** 2))
        flow = 0.004 * speed * math.sin(math.radians(pitch)) * stall
        power = 2e-9 * speed**3 * (0.3 + (pitch / 30) ** 2)
        return flow + self._noise.gauss(0, 0.02), power

    def disconnect(self) -> None:
        print("fan stopped, disconnected")


class FanRig:
    """Built once for the worker's life, and closed when the campaign ends."""

    def __init__(self, port: str) -> None:
        self.bench = Bench(port)

    def evaluate(self, x: dict) -> dict:
        flow, power = self.bench.spin(x["pitch"], x["speed"])
        return {"flow": flow, "power": power}

    def close(self) -> None:
        self.bench.disconnect()
