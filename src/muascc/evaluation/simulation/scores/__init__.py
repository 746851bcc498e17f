"""From the trials to estimates, and from two simulations to their difference."""
