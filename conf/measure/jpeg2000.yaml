# JPEG 2000, as Pillow writes it.
defaults:
  - own

name: jpeg2000
label: JPEG 2000
codec:
  _target_: muascc.models.pillow_ladder
  format: jpeg2000
  qualities: [10, 15, 20, 25, 30, 34, 38, 42, 46, 50, 55, 60, 66]
