"""Planning with subbands, receive antennas or a limit on each antenna."""
