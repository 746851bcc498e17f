# WebP, as Pillow writes it.
defaults:
  - own

name: webp
label: WebP
codec:
  _target_: muascc.models.pillow_ladder
  format: webp
  qualities: [0, 1, 2, 4, 7, 10, 15, 20, 30, 40, 55, 70, 80]
