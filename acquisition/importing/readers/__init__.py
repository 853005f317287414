"""One reader for each kind of file. Each says what the file states, and leaves all judging to the check."""
