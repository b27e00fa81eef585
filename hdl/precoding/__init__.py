"""RTL of the precoders and their receivers."""
