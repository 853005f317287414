"""`score`: the measures for the output files of any system."""
