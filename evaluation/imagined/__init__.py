"""Scores and analyses of words decoded from EEG, named or spoken."""
