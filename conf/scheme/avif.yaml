# What `muascc-train measure=avif` has put beside the table.
defaults:
  - own

baseline: avif
