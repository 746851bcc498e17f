"""Both ends of each scheme's link, behind one interface."""
