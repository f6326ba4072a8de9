"""Files that may lie in an object store."""
