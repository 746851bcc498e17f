"""Training what a semantic user decides with."""
