"""Drawing: curves on axes, the figures of a report, and a figure for a paper."""
