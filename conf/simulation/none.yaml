# Predictions only: `simulation` stays empty.
{}
