"""Image data sets as Lightning data modules."""
