"""The work of `fastdna rows`: a code applied to the rows of files."""
