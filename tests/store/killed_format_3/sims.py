def f1(x, tilt, base):
    return base + x["gain"] * x["a"] + tilt * x["n"]
