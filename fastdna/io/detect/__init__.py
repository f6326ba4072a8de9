"""What a file is, from the start of its content: its format and, for a table, its separator and columns."""
