"""What all neural recipes share: batches, the training loop and its checkpoints."""
