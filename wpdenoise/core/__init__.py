"""Arrays in, arrays out: Walsh packets, the tree posterior, sampling and tiling."""
