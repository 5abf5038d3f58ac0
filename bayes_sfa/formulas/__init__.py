"""Formulas, their terms, and the matrices that they give."""
