"""Convolutions, layers and weight files, for the networks."""
