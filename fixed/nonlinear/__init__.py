"""Bit-true predistorters."""
