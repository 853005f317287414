"""Decoding EEG as it comes: chunks and phases in, outputs out. It knows nothing of LSL or of clocks."""
