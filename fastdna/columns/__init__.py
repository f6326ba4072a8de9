"""Columns of sequences in memory, in the forms that callers have them and as kernels take them."""
