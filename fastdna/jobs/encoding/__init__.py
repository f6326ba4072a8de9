"""The stages of `encode`."""
