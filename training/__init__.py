"""Makes the weights that ship in the package. The only code that imports torch."""
