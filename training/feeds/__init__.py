"""From simulated scenes to the batches that a network learns from."""
