"""Stable floating-point forms, the printer and the assembly of a module."""
