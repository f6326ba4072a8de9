"""Slow, obvious restatements of the kernels, for the tests to compare them with."""
