"""Codecs, bitstreams, classifiers and image metrics."""
