"""Bit-true precoders and their receivers."""
