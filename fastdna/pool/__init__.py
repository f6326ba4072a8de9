"""The stored format: layout, manifest, sealing, design rules and the outer code. Touches no file."""
