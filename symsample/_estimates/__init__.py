"""Monte Carlo estimates: what the formula says beforehand, and the running sums."""
