"""Rigorous numerics on Arb: enclosures, monotone stretches and integrals."""
