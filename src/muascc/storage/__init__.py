"""Files: atomic writes, locks, versioned JSON, and text as people save it."""
