"""From any source of results to tidy rows, and from those to curves."""
