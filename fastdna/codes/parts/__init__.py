"""The parts that the paper builds its codes from, as functions on batches: uint8 matrices with a word in each row."""

from fastdna.codes.parts.binary import (
    Corrected,
    correct_two_bit_burst,
    knuth_balance,
    knuth_restore,
    limit_runs,
    restore_runs,
)
from fastdna.codes.parts.maps import (
    join_planes,
    phi,
    phi_inverse,
    psi,
    psi_inverse,
    run_syndrome,
    split_planes,
    syndrome,
)
from fastdna.codes.parts.quaternary import (
    correct_code_b,
    in_code_b,
    is_restricted_sum_balanced,
    is_sum_balanced,
    signature,
)

__all__ = [
    "Corrected",
    "correct_code_b",
    "correct_two_bit_burst",
    "in_code_b",
    "is_restricted_sum_balanced",
    "is_sum_balanced",
    "join_planes",
    "knuth_balance",
    "knuth_restore",
    "limit_runs",
    "phi",
    "phi_inverse",
    "psi",
    "psi_inverse",
    "restore_runs",
    "run_syndrome",
    "signature",
    "split_planes",
    "syndrome",
]
