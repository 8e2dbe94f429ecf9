def f1(x):
    return x["a"] + 0.1 * x["n"]


# n counts the plates
