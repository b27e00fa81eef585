"""Whole links around a block, from bits to bits."""
