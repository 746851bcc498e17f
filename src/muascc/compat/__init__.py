"""Released names and old formats, and nothing else."""
