"""The single-link experiment of `muascc-send`: pictures against SNR at one bandwidth."""
