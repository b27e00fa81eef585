"""Amplifiers, their predistortion, and the satellite transponder."""
