"""The adaptive prior's first pass in torch, for a GPU and for training. Only this imports torch."""
