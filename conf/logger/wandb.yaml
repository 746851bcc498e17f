# Weights & Biases.
project: muascc
entity: null  # your default team
group: null   # named after the output folder
mode: auto    # online if you are logged in, else offline; or: online, offline
tags: []
