# A DJSCC model that `muascc-train measure=own_djscc` has put beside the table.
defaults:
  - djscc_adaptive

baseline: own_djscc  # its measure.name
