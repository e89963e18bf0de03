"""Sampling methods, one a file: each gives a plan or a refusal with its reason."""
