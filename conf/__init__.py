"""Hydra's configs, installed as muascc.conf."""
