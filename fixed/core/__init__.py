"""Formats, arithmetic and the parts of the block contract that every layer above reads."""
