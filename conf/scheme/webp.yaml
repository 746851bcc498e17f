# What `muascc-train measure=webp` has put beside the table.
defaults:
  - own

baseline: webp
