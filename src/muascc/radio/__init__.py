"""Channels, finite-blocklength errors, beams and duality."""
