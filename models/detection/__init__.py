"""Trellis detection, information rates, channel shortening and time packing."""
