"""Planning for users who take turns, or who cancel each other's streams."""
