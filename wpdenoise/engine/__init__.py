"""From a picture to regions and tiles, through the posterior, and back."""
