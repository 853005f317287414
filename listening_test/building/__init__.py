"""From sound files to a design: which clips there are, their loudness, and the tasks they make."""
