"""Priors as objects that can be printed and saved; the defaults, and the vague preset."""
