"""Laws built from others, and densities in several variables, as units of code that nest."""
