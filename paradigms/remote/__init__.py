"""Watching and steering a run from another process on the same computer. The run never waits for that process."""
