"""Pure functions of a reference and an output."""
