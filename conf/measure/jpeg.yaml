# JPEG, as Pillow writes it.
defaults:
  - own

name: jpeg
label: JPEG
codec:
  _target_: muascc.models.pillow_ladder
  format: jpeg  # as Pillow names it
  qualities: [1, 3, 5, 7, 10, 13, 16, 20, 25, 30, 40, 50, 60, 70, 80]  # a rung for each
