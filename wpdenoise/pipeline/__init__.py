"""From a whole image to regions of it, through a prior, and back."""
