"""The scan: one pass that decodes each read on its own."""
