"""A local web page with live traces, a head map of channel quality, and the microphone level."""
