"""The stages of `decode`."""
