"""The signal processing behind the leak checks."""
