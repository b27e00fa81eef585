"""Error-correcting codes: LDPC and BCH, their float decoders, and EXIT analysis."""
