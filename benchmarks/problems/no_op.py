def no_op(x, name):
    return x[name]
