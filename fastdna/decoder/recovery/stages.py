"""The recovery stages, in the order in which they run. To add one, write its module and give it a line here."""

from fastdna.decoder.batches import ReadOutcome
from fastdna.decoder.recovery import assembly, consensus, two_edit
from fastdna.decoder.recovery import list_decoding as join
from fastdna.decoder.recovery.types import RecoveryStage
from fastdna.pool.observations import Evidence

_SEARCH = ReadOutcome.SEARCH, Evidence.SEARCH, "search"
_CONSENSUS = ReadOutcome.CONSENSUS, Evidence.CONSENSUS, "consensus"
_ASSEMBLY = ReadOutcome.ASSEMBLY, Evidence.ASSEMBLY, "consensus"

RECOVERY_STAGES = (
    RecoveryStage("assembly", assembly.assemble_if_fragmented, *_ASSEMBLY, is_cheap=True),
    RecoveryStage("search", two_edit.search_if_few, *_SEARCH, is_cheap=True),
    RecoveryStage("consensus", consensus.cluster_reads, *_CONSENSUS, is_cheap=True),
    RecoveryStage("wide consensus", consensus.retry_hard_clusters, *_CONSENSUS),
    RecoveryStage("search", two_edit.search_all, *_SEARCH),
    RecoveryStage("list decoding", join.list_decode_clusters, *_CONSENSUS),
    RecoveryStage("assembly", assembly.assemble_if_short, *_ASSEMBLY),
)
"""The cheap ones come first. Assembly takes no bins and leaves none, so it must come before or after all that do."""
