"""Pruning ends a run early if it is not worth finishing, under any rule."""
