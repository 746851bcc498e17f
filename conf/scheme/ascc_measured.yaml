# The learned ladder, planned on the measured curves.
_target_: muascc.evaluation.schemes.Digital
label: MU-ASCC on measured curves
solver: ${solver}
instead_of_jrpb: global  # JRPB plans on the logistic
curves: measured
table_label: '{} on measured curves'
