"""Scenarios, Monte Carlo sweeps over them, and the tables that result."""
