"""Defects that are removed only on request."""
