"""Amaranth components, Verilog export and synthesis.

This module imports nothing, so that the list of parts can be read without loading Amaranth.
"""
