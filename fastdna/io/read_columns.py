"""The reads in a table's columns, each with the qualities that belong to it."""

from collections.abc import Callable, Sequence

from fastdna.io.detect.columns import is_quality
from fastdna.kernels.sequences import Sequences


def reads_by_title(
    titles: Sequence[str], read_titles: Sequence[str], cells: Callable[[str], Sequences]
) -> dict[str, Sequences]:
    """The reads of each column in `read_titles`, with their qualities.

    A single column of reads uses the column `quality`. Several use the columns with `qual` in their titles, in order.
    """
    read_titles = sorted(read_titles, key=titles.index)
    scored = [title for title in titles if title == "quality" or (len(read_titles) > 1 and is_quality(title))]
    qualities = dict(zip(read_titles, scored, strict=False))
    reads = {title: cells(title) for title in read_titles}
    for title, quality_title in qualities.items():
        from fastdna.columns.text import attach_qualities  # it imports pyarrow, which most text files do not need

        reads[title] = attach_qualities(reads[title], cells(quality_title))
    return reads
