"""A lab's rig: what its amplifier's channels are, and how late each device is."""
