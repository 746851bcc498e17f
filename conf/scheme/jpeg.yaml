# What `muascc-train measure=jpeg` has put beside the table.
defaults:
  - own

baseline: jpeg
