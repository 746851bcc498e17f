# Weights & Biases.
project: muascc  # W&B's own setting wins while this is not changed
entity: null  # your default team
group: null   # named after the output folder
mode: auto    # online if you are logged in, else offline; or: online, offline
tags: []  # of every run
pictures: false  # also upload the images that were sent and received
