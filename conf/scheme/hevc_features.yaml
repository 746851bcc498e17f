# HEVC for data users, while semantic users keep the table's own ladder, such as its features.
defaults:
  - hevc_adaptive

label: HEVC + features
keeps: semantic  # the task that keeps the table's own ladder
