"""Running what worked in a release against the package of today."""
