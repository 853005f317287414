"""The LSL side of live decoding: EEG and markers in, text and speech out, and a recording played as if live."""
