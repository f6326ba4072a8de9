"""The types of the jobs' reports, for mypy and for editors. docs/reference/commands.md says what each key holds.

A report is a plain dict. A section that the job did not reach, or that is not about its input, is absent.
"""

from typing import Any, Literal, TypedDict

MaybeNone = Any
"""In a union, for a value that is None only in reports of another kind or after a failure. mypy asks for no check."""


class Stage(TypedDict):
    stage: str
    seconds: float
    items: int
    unit: str
    per_second: int | None


class Timings(TypedDict):
    seconds: float
    peak_memory_bytes: int | None
    stages: list[Stage]


Outcome = Literal[
    "no_insert", "unsettled", "other_pool", "clean", "substitution", "deletion", "insertion", "erasures", "search",
    "consensus", "assembly",
]  # fmt: skip
EditKind = Literal["substitution", "deletion", "insertion"]


class Reads(TypedDict, total=False):
    total: int | MaybeNone
    pairs: int
    merged_pairs: int
    outcomes: dict[Outcome, int]
    more_needed: int | None
    from_earlier_work: int
    assigned: int
    ambiguous: int
    foreign: int
    further_oligos: int
    reverse_share: float


class Strands(TypedDict, total=False):
    total: int | MaybeNone
    recovered: int | MaybeNone
    read: int
    missing: int
    wrong: int
    needed: int
    damaged: int
    by_stage: dict[Literal["direct", "search", "consensus", "assembly"], int]
    by_reads: list[int]


class Pool(TypedDict, total=False):
    id: str | MaybeNone
    format_version: int
    code: str
    length: int
    insert_length: int
    kind: str
    bytes: int
    stored_bytes: int
    compressed: bool
    strands: int
    manifest_strands: int
    blocks: int
    data_strands_per_block: int
    parity_strands_per_block: int
    payload_bytes: int
    check_bits: int
    try_limit: int
    bits_per_nt: float
    survivable_loss: float
    primers: list[str]
    reads: int
    library: str
    name: str | None
    is_folder: bool | None
    entry_bytes: int | None
    restored: bool
    error_kind: str | None
    sha256: str | None
    strands_read: int
    strands_recovered: int
    strands_needed: int


class Library(TypedDict, total=False):
    id: str
    entries: int
    bytes: int
    strands: int
    length: int
    bits_per_nt: float
    catalogue: Pool
    catalogue_id: str | None
    contents: list[Pool]
    whole_tube: bool
    restored: list[str]
    missing: list[str]


class PassedOver(TypedDict):
    name: str
    reason: str


class ErrorRates(TypedDict):
    measured_by: str
    substitution: float | None
    deletion: float
    insertion: float


class ErrorModel(TypedDict):
    bases: int
    after: dict[EditKind, dict[EditKind, float]]
    contexts: dict[str, dict[EditKind, float]]


class Fragments(TypedDict):
    median_length: int
    breaks_per_base: float | None
    by_length: list[int]


class Seen(TypedDict):
    reads: int
    lengths: list[dict[Literal["length", "share"], float]]
    primers: list[str] | None
    insert_length: int | None


class Blocks(TypedDict):
    total: int
    decoded: int
    parity: int
    worst: dict[Literal["block", "lost", "wrong", "parity_left"], int]


ByteState = Literal["verified", "unverified", "missing"]


class Partial(TypedDict, total=False):
    path: str
    bytes: dict[ByteState, int]
    pools: list[str]
    compressed: bool
    ranges: dict[ByteState, list[list[int]]]
    ranges_cut: bool
    ranges_path: str
    files: dict[str, int]
    files_path: str
    files_table_path: str


class Rules(TypedDict):
    max_run: int
    gc: list[float]
    avoid: list[str]
    violations: dict[Literal["max_run", "gc", "avoid"], int]


class Screen(TypedDict):
    required: bool
    strands_with: dict[str, int]


class Output(TypedDict):
    path: str
    strands: int


class CodePlan(TypedDict):
    code: str
    length: int
    check_bits: int
    parity: float
    strands: int
    bases: int
    bits_per_nt: float
    coverage: float | MaybeNone
    reads: int | MaybeNone
    cost: float | None
    loss: float | MaybeNone
    chance: float | MaybeNone


class Plan(CodePlan, total=False):
    run: Any
    coverage_needed: float | None
    command: str
    better_length: dict[Literal["length", "strands", "bits_per_nt"], float] | None
    codes: list[CodePlan]
    designs: list[CodePlan]
    curve: list[dict[Literal["reads", "strands", "recovered"], float]] | MaybeNone
    frontier: list[dict[Literal["coverage", "parity", "bases", "reads"], float]]
    assumptions: dict[str, dict[Literal["value", "source"], Any]]


class Report(TypedDict):
    """What every report has."""

    tag: str
    schema_version: int
    fastdna_version: str
    command: str
    arguments: dict[str, Any]
    ok: bool
    exit_status: int | None
    error: str | None
    error_kind: str | None
    warnings: list[str]
    reads: Reads
    strands: Strands
    timings: Timings


class _OfPools(Report, total=False):
    pool: Pool | MaybeNone
    pools: list[Pool]
    library: Library


class _OfInputs(_OfPools, total=False):
    inputs: list[str]
    passed_over: list[PassedOver]


class _OfReads(_OfInputs, total=False):
    reads_by_input: dict[str, int]
    primers: list[str]
    edits: dict[EditKind, list[int]]
    error_rates: ErrorRates | MaybeNone
    error_model: ErrorModel | None
    fragments: Fragments | None
    seen: Seen


class EncodeReport(_OfPools, total=False):
    sha256: str
    primers: list[str]
    primer_sheet: str
    read_length: dict[Literal["single", "paired"], int]
    verified: bool


class DecodeReport(_OfReads, total=False):
    sha256: str
    blocks: Blocks
    stopped_early: bool
    partial: Partial


class InspectReport(_OfReads, total=False):
    holds: str
    sampled: bool
    explanation: str
    distributions: dict[Literal["length", "gc", "longest_run"], list[list[int]]]
    rules: Rules
    screen: Screen


class Oligos(TypedDict, total=False):
    total: int
    unread: int
    only_ambiguous: int
    unread_by_sampling: int | None
    mean_reads: float
    by_reads: dict[Literal["from", "oligos", "expected", "if_even"], list[float]] | None


class Errors(TypedDict):
    reads: int
    bases: int
    synthesis: dict[EditKind, float] | None
    sequencing: dict[EditKind, float] | None
    read_spread: float
    rare_factor: float
    molecule_factor: float | None
    by_edits: list[int]
    by_position: dict[EditKind | Literal["bases"], list[int]]
    by_homopolymer: dict[EditKind | Literal["bases"], list[int]]


class Truncations(TypedDict):
    reads: int
    share: float
    lack_start: int
    lack_end: int
    breaks_per_base: float
    by_length: list[int]


class Foreign(TypedDict):
    reads: int
    share: float
    median_length: int | None
    commonest: list[dict[Literal["sequence", "share"], Any]]


class Verdict(TypedDict):
    pools: list[str]
    parity: float
    absent: float
    parity_left: float
    parity_left_interval: list[float]
    success: float
    chance: float | None
    coverage_needed: float | None
    reads_needed: int | None


class QcReport(_OfReads, total=False):
    oligos: Oligos
    dropout: float | MaybeNone
    unevenness: float | MaybeNone
    intervals: dict[Literal["dropout", "unevenness"], list[float]] | MaybeNone
    plausible: dict[Literal["dropout", "unevenness"], list[float]] | MaybeNone
    coverage_by: dict[Literal["gc", "longest_run"], dict[Literal["from", "oligos", "reads", "unread"], list[int]]]
    errors: Errors | MaybeNone
    truncations: Truncations
    foreign: Foreign
    verdict: Verdict | MaybeNone


class BundleReport(_OfInputs, total=False):
    files: list[str]
    encode_command: str


class ConvertReport(_OfInputs, total=False):
    outputs: list[Output]
    sub_pools_to_spare: int


class PlanReport(_OfPools, total=False):
    plan: Plan
    read_length: dict[Literal["single", "paired"], int]


class SimulateReport(Report, total=False):
    channel: dict[str, Any]


class SweepReport(Report, total=False):
    threshold: str | None
    channel: dict[str, Any]
    even: bool | None
    results: list[dict[str, Any]]


class BenchReport(Report, total=False):
    machine: dict[str, Any]
    results: list[dict[str, Any]]


class CompileReport(Report, total=False):
    kernels: dict[str, Any]


class EncodeRowsReport(Report, total=False):
    code: dict[str, Any]
    rows: dict[Literal["total", "empty"], int]


class DecodeRowsReport(Report, total=False):
    code: dict[str, Any]
    rows: dict[Literal["total", "clean", "substitution", "deletion", "insertion", "failed"], int]
