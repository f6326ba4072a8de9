"""What a decode keeps: undecoded reads and their owners, verified strands, and verified blocks."""
