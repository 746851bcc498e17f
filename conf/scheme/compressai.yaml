# What `muascc-train measure=compressai` has put beside the table.
defaults:
  - own

baseline: compressai
