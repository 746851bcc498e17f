# The strongest HEVC, for any tasks. The schemes hevc_adaptive and hevc_best read what it writes.
defaults:
  - own

name: hevc-strong
codec: muascc.models.hevc_ladder
tasks: [data, mse]
pictures: ???
between: 4
feature_budgets: []
