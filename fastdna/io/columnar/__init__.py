"""Tables: Parquet, Arrow and Excel."""
