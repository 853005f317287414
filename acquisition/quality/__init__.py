"""Signal quality: channels, speech trials, leaks, and the report."""
