"""The density of each static law of inefficiency, and of those that are built on one."""
