"""Symbolic work in several variables: regions, integrals and changes of variables."""
