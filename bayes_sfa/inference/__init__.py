"""The likelihood, its mode, the sampler's coordinates and NUTS."""
