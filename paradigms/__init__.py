"""Protocols as data, trial plans, and their presentation with PsychoPy."""
