"""Entropy coding in integers alone, so that a stream reads the same on every processor."""
