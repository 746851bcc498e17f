# The shipped DJSCC model, from djscc-1 in three core-hours, with richer labels. Add trainer.devices=2.
defaults:
  - cpu

start: djscc-1
class_crops: 3000
label_bits: [6, 9, 8]
favoured_snr_db: 1
steps: 14000
batch_size: 8
learning_rate: 7e-4
