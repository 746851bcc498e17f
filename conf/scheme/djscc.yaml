# The paper's ZF-WF-DJSCC: one model for every link, and the clean classifier.
_target_: muascc.evaluation.schemes.Analog
label: DJSCC
strongest: false  # the best stored model and classifier for each user
train_snr_db: 10.0
baselines: ${baselines}  # where its table is
