"""The posterior as the sampler sees it."""
