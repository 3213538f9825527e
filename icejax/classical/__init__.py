"""The step estimator, and the smoothers of it and of current-status data.

These run in NumPy: their work is isotonic regression and sparse solves on a changing active set,
which do not fit a compiled loop of fixed shapes, and so they never wait for a compiler.
"""
