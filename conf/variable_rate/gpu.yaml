# Full size, for a GPU. Its weights are too large to ship.
defaults:
  - cpu

fine: 192
coarse: 256
state: 192
depth: 4
main: {steps: 400000, batch_size: 16, crop: 256, learning_rate: 5e-4}
polish: {steps: 100000, batch_size: 16, learning_rate: 5e-4}
tuning: {steps: 4000}
