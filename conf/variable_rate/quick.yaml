# A tiny codec in a minute: for trying the commands, not for comparing.
defaults:
  - cpu

fine: 24
coarse: 32
state: 24
groups: [6, 18, 104]
depth: 1
main: {steps: 200, batch_size: 8, crop: null, learning_rate: 2e-3}
polish: {steps: 200, batch_size: 8, learning_rate: 2e-3}
tuning: {steps: 30}
