"""Array maths, compiled with Numba. Internal: nothing here is public API."""
