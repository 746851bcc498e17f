# @package _global_
# A DJSCC model of the kind that ships, on photographs in data.root/<any name>/. It writes djscc.safetensors.
command: train

defaults:
  - override /data: folder
  - override /djscc: cpu

data:
  image_size: 512
  test_fraction: 0.02
  val_fraction: 0.04
