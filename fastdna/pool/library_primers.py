"""What the format fixes of a library's primers."""

PRIMER_LENGTH = 20
CATALOGUE_PRIMERS = ("CATCGCTCATTCCGTCTCAC", "CGTTAGGAATTTGCAAGCCC")
"""Every library's catalogue has these, if it can, so that it can be amplified from a tube that has lost its label."""

PrimerPair = tuple[str, str]
"""Left and right, as they stand on the strand."""
