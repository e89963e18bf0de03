"""Independent tests of claims, of draws and of generated samplers."""
