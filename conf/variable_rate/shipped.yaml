# Go on from the shipped weights, on your own images. polish.steps=0 only measures them.
defaults:
  - cpu

start: shipped
main: {steps: 0}
polish: {steps: 2000, learning_rate: 1e-4}
