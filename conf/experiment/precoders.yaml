# @package _global_
# Our allocation beside the usual precoders: 8 users on 8 antennas, with and without channel error.
command: evaluate

defaults:
  - override /channel: rayleigh

table: cub50
curves: measured
link: ideal
users: 8

channel:
  draws: 30

report:
  title: Allocation for 8 users on 8 antennas
  x: power_dbw
  panels: channel_error

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: fast,wmmse,rzf,zf_wf
      channel_error: 0,0.01
      power_dbw: range(-2,15,4)
