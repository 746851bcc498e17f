# The codec that ships, for any tasks. Nothing is trained, unless semantic is among them.
defaults:
  - own

name: learned
codec: muascc.load_codec
tasks: [data, mse]
