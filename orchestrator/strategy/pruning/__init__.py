"""Ends runs early that are not worth finishing, under any rule."""
