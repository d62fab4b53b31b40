"""Transition densities as plain arrays and pure functions, and how they are stored."""
