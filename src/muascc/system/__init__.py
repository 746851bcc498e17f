"""What surrounds a run: its memory, its cores, the compiler and the logging service."""
