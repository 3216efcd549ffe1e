"""Clean pictures, and what sensors and software do to them. It needs no torch."""
