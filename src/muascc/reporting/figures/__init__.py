"""Figures for a paper: PDF and PNG, with every series told apart in grey."""
