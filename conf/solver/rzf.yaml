# Regularised zero-forcing with equal powers.
method: rzf
