"""One image over one link, as a broadcast to one user: its mode, its fading and its rows."""
