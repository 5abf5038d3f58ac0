"""The blocks that put a frontier in a PyMC model, and their ops."""
