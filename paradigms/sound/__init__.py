"""Stimuli, noise and microphone on one clock, and the calibration of the rig."""
