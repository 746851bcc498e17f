"""Distortion curves, their fit, and the tables that hold them."""
