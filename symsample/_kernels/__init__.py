"""Ordinary NumPy functions that are pasted into generated modules."""
