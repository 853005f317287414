"""The command line and the demo. The commands are public, and no Python name here is."""
