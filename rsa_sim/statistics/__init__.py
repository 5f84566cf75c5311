"""Intervals and tests: numbers in, numbers out. SciPy is slow to load, so it loads on use."""
