"""Tomlinson-Harashima precoding, shaping, and decision-feedback equalisation."""
