"""Compiled laws, one kind a file: the code, the numeric functions, the tests and the pictures."""
