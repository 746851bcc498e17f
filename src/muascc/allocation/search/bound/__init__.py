"""Branch and bound over boxes of power shares."""
