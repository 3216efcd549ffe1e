"""The networks in torch, and their way to and from the files that NumPy loads."""
