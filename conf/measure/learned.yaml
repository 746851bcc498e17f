# The codec that ships, for any tasks. Nothing is trained.
defaults:
  - own

name: learned
codec: muascc.load_codec
tasks: [data, mse]
