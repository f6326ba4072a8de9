"""The values of the options that take one of a few words, as types that mypy checks."""

from typing import Literal

PoolCode = Literal["edit", "indel", "gc", "nucleotide", "edit-b", "burst"]
"""A manifest names a code by its place here, so a new one goes at the end."""
CodeName = PoolCode | Literal["vt", "levenshtein", "svt", "tenengolts", "qary-indel"]
Effort = Literal["direct", "search", "consensus", "max"]
Profile = Literal["illumina", "nanopore", "nanopore-raw", "nanopore-r9"]
Vendor = Literal["idt", "twist", "agilent", "agilent-sequences"]
FileFormat = Literal["parquet", "arrow", "fasta", "fa", "fastq", "fq", "csv", "tsv", "txt", "text", "xlsx"]
TableFormat = FileFormat | Literal["arrow-stream"]
ParquetCompression = Literal["none", "snappy", "gzip", "brotli", "lz4", "zstd"]
