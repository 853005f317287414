"""Intervals, paired and permutation tests, and the verdict."""
