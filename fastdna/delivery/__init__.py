"""Checking a delivery: which of the ordered oligos each read is of, and what that says about the pool and the run."""
