"""Reading a PyMC model: its frontier, the sampler's tables, and the compiled fallback."""
