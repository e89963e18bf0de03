"""Plain records: problems, steps and errors, and formulas read from text."""
