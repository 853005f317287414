"""The analyses of the FESDE paper: word spotting and the channel ablation."""
