"""Writing what was recovered."""
