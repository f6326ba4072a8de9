"""The order forms of vendors of oligo pools. docs/reference/files.md says how each was checked."""

from collections.abc import Iterator
from typing import NamedTuple

from fastdna.errors import UsageError


class Vendor(NamedTuple):
    product: str
    columns: dict[str, str]
    """From each heading to what its column holds: `tube`, `name`, `sequence` or `copies`."""
    shortest: int
    longest: int
    wants_zip: bool = False

    @property
    def lengths(self) -> range:
        return range(self.shortest, self.longest + 1)


_AGILENT_COLUMNS = {"SequenceName": "name", "Sequence": "sequence", "Replication": "copies"}
VENDORS = {
    "idt": Vendor("IDT oPools", {"Pool name": "tube", "Sequence": "sequence"}, 40, 350),
    "twist": Vendor("Twist Oligo Pools", {"Name": "name", "Sequence": "sequence"}, 20, 350),
    "agilent": Vendor("Agilent SurePrint", _AGILENT_COLUMNS, 30, 230, wants_zip=True),
    "agilent-sequences": Vendor("Agilent SurePrint", {"Sequence": "sequence"}, 30, 230, wants_zip=True),
}


def get_vendor(name: str) -> Vendor:
    if name not in VENDORS:
        raise UsageError(f"--vendor must be one of {', '.join(VENDORS)}, not {name!r}; most others take plain .csv")
    return VENDORS[name]


def order_warnings(name: str | None, length: int, path: str) -> Iterator[str]:
    """What the vendor would refuse in an order of oligos of this length, in a file of this name."""
    if name is None:
        return
    vendor = get_vendor(name)
    if length not in vendor.lengths:
        yield (
            f"the oligos have {length} nt, and {vendor.product} takes {vendor.shortest} to {vendor.longest} nt; "
            "ask the vendor, or encode with another --length"
        )
    if vendor.wants_zip and path.lower().endswith(".xlsx"):
        yield f"{vendor.product} takes no workbook, but a .csv or .txt file inside a ZIP file; give -o a name in .zip"
