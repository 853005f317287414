"""What a task adds to the main score: further measures, examples and audio files."""
