"""The Numba backend: plans in NumPy, extended with compiled loops."""
