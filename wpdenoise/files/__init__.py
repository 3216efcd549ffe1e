"""From a file or a store to its result."""
