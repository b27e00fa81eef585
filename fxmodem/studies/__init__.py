"""Monte Carlo curves of a link, from a study file."""
