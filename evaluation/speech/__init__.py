"""Measures of a sound against the speech that it should be."""
