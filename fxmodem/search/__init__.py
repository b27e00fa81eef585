"""The search for the cheapest word lengths within a loss budget."""
