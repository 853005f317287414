"""The operator's console: one local page, from a new participant to the quality report.

It starts `doctor` and `run` as the commands that they are. A run is a process of its own, and outlives the console.
"""
