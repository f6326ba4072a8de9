"""The pools in the reads: which reads belong to each, and which pools to restore."""
