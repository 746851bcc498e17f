# What `muascc-train measure=jpeg2000` has put beside the table.
defaults:
  - own

baseline: jpeg2000
