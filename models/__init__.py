"""Floating-point references, channels and theory. Angles are in radians."""
