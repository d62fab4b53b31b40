"""Fitting the network. TensorFlow is imported here alone, and only once a fit needs it."""
