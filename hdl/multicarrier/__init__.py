"""RTL of the detectors for packed carriers."""
