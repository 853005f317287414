"""The report: its sections, plots, methods paragraph and HTML."""
