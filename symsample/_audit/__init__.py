"""The last word: what a compiler emitted, held to the formula as it was typed."""
