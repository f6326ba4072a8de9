"""What someone needs to restore a pool without fastdna: a page about it, the format, and a decoder."""
