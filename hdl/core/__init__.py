"""Fixed-point values, pipelines and memories that the blocks are built from."""
