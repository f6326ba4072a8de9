"""The sequencers' adapters, which a read may carry beside a strand's own primers."""

from fastdna.kernels.sequences import reverse_complement

ADAPTERS = {
    "Illumina's P5": "AATGATACGGCGACCACCGAGATCTACAC",
    "Illumina's P7": "CAAGCAGAAGACGGCATACGAGAT",
    "Illumina's TruSeq read 1": "ACACTCTTTCCCTACACGACGCTCTTCCGATCT",
    "Illumina's TruSeq read 2": "GTGACTGGAGTTCAGACGTGTGCTCTTCCGATCT",
    "Illumina's Nextera read 1": "TCGTCGGCAGCGTCAGATGTGTATAAGAGACAG",
    "Illumina's Nextera read 2": "GTCTCGTGGGCTCGGAGATGTGTATAAGAGACAG",
    "Nanopore's ligation": "CCTGTACTTCGTTCAGTTACGTATTGCT",
    "Nanopore's earlier ligation": "AATGTACTTCGTTCAGTTACGTATTGCT",
    "Nanopore's rapid": "GTTTTCGCATTTATCGTGAAACGCTTTCGCGTTTTTCGTGCGCCGCTTCA",
}
"""Each from 5' to 3', towards the insert."""


def as_read(name: str) -> str:
    """An adapter as a read meets it past the end of the molecule."""
    return reverse_complement(ADAPTERS[name])


READ_THROUGH_LENGTH = 13
READ_THROUGH = tuple(as_read(f"Illumina's {kit} read 1")[:READ_THROUGH_LENGTH] for kit in ("TruSeq", "Nextera"))
"""How those of each Illumina kit begin, in either read of a pair."""
