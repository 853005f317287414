"""What is evaluated: fitted models with their trials, their predictions, and the EEG as it was recorded."""
