"""The paper's bit-flip probe, as a Lightning callback."""
