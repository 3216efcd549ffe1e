"""From an array to the pictures in it, and from their estimates back to an array."""
