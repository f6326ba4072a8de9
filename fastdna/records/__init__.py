"""`RecordCodec`: one value per oligo, with a checksum and the design rules, and with no outer code."""
