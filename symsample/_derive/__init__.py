"""Symbolic work: smooth pieces, antiderivatives and inverses."""
