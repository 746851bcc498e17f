# The DJSCC model that ships, for any tasks. The schemes djscc_adaptive and djscc_best read what it writes.
defaults:
  - own_djscc

name: djscc
codec: muascc.models.djscc_ladder
tasks: [data, mse]
pictures: ???
