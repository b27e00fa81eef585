"""The forward link of a multibeam satellite: its channel, and precoders for it."""
