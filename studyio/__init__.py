"""What is on disk: the study folder, tables, audio files, TOML settings, and the errors they raise."""
