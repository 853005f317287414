"""LSL streams, the recorder, clock alignment, import, signal quality and the simulated rig."""
