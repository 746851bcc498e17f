"""Results on disk: the folder of a point, and of a sweep."""
