"""Sequence files, tables and atomic output. Knows no code."""
