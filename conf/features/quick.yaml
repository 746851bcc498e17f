# The same with a tiny untrained backbone, which needs no download.
defaults:
  - resnet18

backbone: test_resnet
pretrained: false
max_bits: 256
count: 4
views: 2
