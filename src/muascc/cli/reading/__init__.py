"""Reading a command line and config files as people write them."""
