"""Monte Carlo sweeps: scoring frames, stopping, saving work, and the tables that result."""
