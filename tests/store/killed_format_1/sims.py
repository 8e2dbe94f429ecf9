import os
import time


def f1(x):
    return x["a"] + 0.1 * x["n"]


def f2(x):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return (1 - x["a"]) ** 2 + (x["kind"] == "y")
