# AVIF, as Pillow writes it.
defaults:
  - own

name: avif
label: AVIF
codec:
  _target_: muascc.models.pillow_ladder
  format: avif
  qualities: [0, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 70]
