"""Strands from reads that do not span them: see docs/internals/recovery.md."""
