"""The outside tools: finding and running them, export, synthesis and the cost model."""
