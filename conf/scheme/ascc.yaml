# The paper's scheme: the learned ladder, with the chosen solver and curves.
_target_: muascc.evaluation.schemes.Digital
label: MU-ASCC  # its name in figures
solver: ${solver}  # how it allocates
curves: ${curves}  # that its distortions are read from
table_label: '{}'  # a table of another codec gives the scheme its own name
