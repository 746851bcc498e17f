"""Programs to copy and change, installed as muascc.examples."""
