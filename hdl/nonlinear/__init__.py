"""RTL of the predistorters."""
