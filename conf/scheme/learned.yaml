# What `muascc-train measure=learned` has put beside the table.
defaults:
  - own

baseline: learned
