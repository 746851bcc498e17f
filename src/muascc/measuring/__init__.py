"""Measuring: from a codec, tasks and pictures to a table, with no training."""
