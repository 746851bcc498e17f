"""Training a DJSCC model, ours or user-defined, through a channel."""
