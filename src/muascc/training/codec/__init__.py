"""Training the codecs."""
