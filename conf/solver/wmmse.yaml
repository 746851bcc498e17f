# Weighted MMSE: the sum rate, weighted as the users are.
method: wmmse
