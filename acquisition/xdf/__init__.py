"""XDF files: a writer that survives a crash or a full disk, and a reader that survives damage."""
