"""Sizing an order and its sequencing, from one measured curve of recovery against reads."""
