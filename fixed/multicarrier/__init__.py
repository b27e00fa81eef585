"""The bit-true detectors for packed carriers."""
