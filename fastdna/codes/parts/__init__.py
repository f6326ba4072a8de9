"""The parts that the paper builds its codes from, as functions on batches: uint8 matrices with a word in each row."""

from fastdna.codes.parts.binary import Corrected as Corrected
from fastdna.codes.parts.binary import correct_two_bit_burst as correct_two_bit_burst
from fastdna.codes.parts.binary import knuth_balance as knuth_balance
from fastdna.codes.parts.binary import knuth_restore as knuth_restore
from fastdna.codes.parts.binary import limit_runs as limit_runs
from fastdna.codes.parts.binary import restore_runs as restore_runs
from fastdna.codes.parts.maps import join_planes as join_planes
from fastdna.codes.parts.maps import phi as phi
from fastdna.codes.parts.maps import phi_inverse as phi_inverse
from fastdna.codes.parts.maps import psi as psi
from fastdna.codes.parts.maps import psi_inverse as psi_inverse
from fastdna.codes.parts.maps import run_syndrome as run_syndrome
from fastdna.codes.parts.maps import split_planes as split_planes
from fastdna.codes.parts.maps import syndrome as syndrome
from fastdna.codes.parts.quaternary import correct_code_b as correct_code_b
from fastdna.codes.parts.quaternary import in_code_b as in_code_b
from fastdna.codes.parts.quaternary import is_restricted_sum_balanced as is_restricted_sum_balanced
from fastdna.codes.parts.quaternary import is_sum_balanced as is_sum_balanced
from fastdna.codes.parts.quaternary import signature as signature
