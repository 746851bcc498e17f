"""One codec for every rate."""
