"""Limits that both the commands' help and the code beneath it need."""

DEEPEST = 8
DEFAULT_MAX_MEGAPIXELS = 500.0
