"""The container that AVIF and HEIC share."""
