"""Renderings of records."""
