"""What detection finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DetectedFormat:
    format: str
    start: int = 0
    """The bytes of title and header before the first record."""
    columns: tuple[str, ...] = ()
    """The fields of a record. Parquet and Arrow name their own."""
    wanted: int = 0
    """Which of them holds the sequences, or is the column that was asked for."""
    delimiter: str = ""
    heading: str = ""
    """What a table's header calls the wanted column. A row that says the same is the header again."""
    holds_dna: bool = True
    """Whether the first records look like reads."""
    further: tuple[int, ...] = ()
    """The other columns of a table that hold reads."""

    @property
    def is_columnar(self) -> bool:
        return self.format in ("parquet", "arrow", "arrow-stream")
