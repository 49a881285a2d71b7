"""`method="rare"`: three estimators of the rate of breaking, each for its kinds of chain."""
