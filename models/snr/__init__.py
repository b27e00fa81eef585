"""Estimators of the signal-to-noise ratio, with their predicted errors and bounds."""
