"""Putting streams on one time line: clock offsets, dropouts, drift, and sound on the EEG's clock."""
