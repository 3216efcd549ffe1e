"""The noise model and its estimation."""
