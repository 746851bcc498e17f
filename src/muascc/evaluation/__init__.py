"""Schemes, grid points and link simulation."""
