"""Weights & Biases: runs, and the Report over them."""
