"""Options that several commands share."""

from collections.abc import Callable
from typing import Annotated, Any, get_args

from typer import Context, Option

from fastdna import typing as words


def completing(literals: Any, *more: str) -> Callable[[], list[str]]:
    """What the shell offers for an option that takes the values of a `Literal`, or of a union of them."""
    values = [value for one in get_args(literals) for value in get_args(one) or [one]]
    return lambda: [*values, *more]


Threads = Annotated[int | None, Option(min=1, metavar="N", help="Threads to use. [default: the CPUs available]")]
Memory = Annotated[str, Option(metavar="SIZE", help="Memory to stay within, such as 500M or 2G.")]
Tmp = Annotated[str | None, Option(metavar="DIR", help="Folder or URL for scratch files. [default: the system's]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler: tcp://HOST:PORT.")]
Report = Annotated[
    list[str] | None, Option(metavar="FILE", help="Write a report, even on failure: .json, .html or -. Repeatable.")
]
Force = Annotated[bool, Option("--force", help="Replace an existing output.")]
Quiet = Annotated[bool, Option("--quiet", help="Print only warnings and errors.")]
Verbose = Annotated[bool, Option("--verbose", help="Print the job's decisions as it makes them.")]
ShowTimings = Annotated[bool, Option("--timings", help="Print each stage's time and throughput, and peak memory.")]

CodeName = Annotated[
    str,
    Option(
        metavar="NAME",
        help="Inner code: edit, indel, gc, nucleotide, edit-b or burst.",
        autocompletion=completing(words.PoolCode),
    ),
]
Length = Annotated[int, Option(metavar="N", help="Length of the whole oligo, primers included.")]
Primers = Annotated[
    str | None, Option(metavar="LEFT,RIGHT", help="As they stand on the strand, 5' to 3'; or auto to design them.")
]
MaxRun = Annotated[int, Option(metavar="N", help="Longest run of one base; 0 for no limit.")]
GC = Annotated[str, Option(metavar="LOW,HIGH", help="Share of G and C in each oligo.")]
Avoid = Annotated[
    list[str] | None, Option(metavar="MOTIF,...", help="Motifs to avoid on both strands, in IUPAC letters. Repeatable.")
]
CheckBits = Annotated[int, Option(metavar="N", help="A wrong strand passes its checksum once in 2^N.")]
PoolFormat = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="The output's format, where its name does not tell.",
        autocompletion=completing(words.FileFormat),
    ),
]
Vendor = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Write a vendor's order form: idt, twist, agilent or agilent-sequences.",
        autocompletion=completing(words.Vendor),
    ),
]
ParquetCompression = Annotated[str | None, Option(metavar="CODEC", help="Compress the Parquet file: zstd, snappy, ...")]
AllowPrimerEnds = Annotated[bool, Option("--allow-primer-ends", help="Let the primers' 3' ends occur in the insert.")]
Screen = Annotated[bool, Option("--screen", help="Keep out stems, repeats, local GC extremes and primer look-alikes.")]
Beside = Annotated[list[str] | None, Option(metavar="POOL", help="Stay clear of a pool in the same tube. Repeatable.")]
Library = Annotated[
    bool, Option("--library", help="Make a pool and primer pair for each entry at the top of a folder.")
]
FollowLinks = Annotated[bool, Option("--follow-links", help="Store what the symbolic links in a folder point to.")]
Compress = Annotated[bool, Option("--compress", help="Compress the content first, if that helps.")]
PrimerHint = Annotated[
    str | None, Option(metavar="LEFT,RIGHT", help="A hint. Without it, primers are found in the reads.")
]
PoolOutput = Annotated[
    str,
    Option("-o", "--output", metavar="POOL", help=".parquet, .arrow, .fasta, .fastq, .xlsx, .csv, .tsv, .txt or -."),
]
Config = Annotated[
    str | None, Option(metavar="FILE", help="Take settings from a TOML file, such as plan writes. Options win over it.")
]

# The channel
Pilot = Annotated[str | None, Option(metavar="REPORT", help="Take the channel from the JSON report of qc or decode.")]
Sub = Annotated[float | None, Option("--sub", metavar="P", help="Chance that a base is replaced.")]
Deletion = Annotated[float | None, Option("--del", metavar="P", help="Chance that a base is lost.")]
Insertion = Annotated[float | None, Option("--ins", metavar="P", help="Chance of an extra base at each place.")]
Bursts = Annotated[float | None, Option(metavar="P", help="Chance that an error goes on for another base.")]
Homopolymers = Annotated[
    float | None, Option(metavar="FACTOR", help="How much likelier indels are where a base repeats.")
]
ReadSpread = Annotated[float | None, Option(metavar="SIGMA", help="How much the error rate varies from read to read.")]
Synthesis = Annotated[
    str | None, Option(metavar="SUB,DEL,INS", help="Further errors per base, which a molecule's reads share.")
]
Copies = Annotated[float | None, Option(metavar="N", help="Mean molecules per strand, from which reads are drawn.")]
Dropout = Annotated[float, Option(metavar="P", help="Chance that a strand is lost.")]
Unevenness = Annotated[
    float | None, Option(metavar="SIGMA", help="Draw reads at random, from strands of lognormal abundance.")
]
Reverse = Annotated[float | None, Option(metavar="SHARE", help="Share of reads from the opposite strand.")]
Junk = Annotated[int | None, Option(metavar="N", help="Up to N random bases at each end.")]


def given(context: Context, *but: str) -> dict[str, Any]:
    """The options that were typed, so that the job can take the others from its --config or its --pilot."""
    sources = {name: context.get_parameter_source(name) for name in context.params if name not in but}
    values = {name: context.params[name] for name, source in sources.items() if source and source.name != "DEFAULT"}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}
