"""The kinds of ladder: the paper's, the variable-rate codec's, and features."""
