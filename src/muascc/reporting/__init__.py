"""W&B runs, figures and reports."""
