"""A simulated subject and amplifier, for trying the whole path without a lab."""
