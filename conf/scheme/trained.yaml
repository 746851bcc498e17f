# A network that was trained for all the users at once. It has no prediction, and is always simulated.
_target_: muascc.evaluation.schemes.Trained
model: ${model}  # the out_dir of its training
label: null  # its name in figures; null: that of its class
