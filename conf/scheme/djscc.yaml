# The paper's ZF-WF-DJSCC: one model for every link, and the clean classifier.
_target_: muascc.evaluation.schemes.Analog
label: DJSCC
strongest: false
train_snr_db: 10.0
baselines: ${baselines}
