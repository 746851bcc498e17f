"""From results to a paper: chosen curves, as a figure at its printed size or as a LaTeX table."""
