"""The files of reads, with mates brought together."""
