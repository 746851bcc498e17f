# ZF-WF-DJSCC as in the paper's achievable region: trained at each user's own SNR.
defaults:
  - djscc

train_snr_db: null  # of the stored models, the one trained nearest to it
