"""The tests that `pytest -m "not slow"` leaves out, each named by a part of its node id."""

SLOW = (
    "tests/jobs/",
    # They compile kernels again.
    "test_other_builds.py", "test_user_kernels.py", "kernels/test_cache.py", "test_buffer_edges.py", "_their_buffers",
    # They start programs, or wait for a server.
    "tests/test_manual.py", "test_types.py", "cli/test_outputs.py", "io/test_url_inputs.py", "test_a_full_disk",
    "test_progress_shows_only",
    # They try very many cases.
    "test_every_message", "_ball", "test_long_codewords", "test_first_candidates_are_right", "test_the_intervals_hold",
    "test_a_whole_decode_does_not_depend", "test_independent_decoder.py",
    "test_code_b_in_every_class", "test_fuzzed_", "test_similar_oligos", "test_three_edits_of_any_kind",
    "test_the_table_of_wrong_messages", "test_two_bit_bursts_of_every_word", "test_syndromes_do_not_overflow",
    # They decode noisy reads.
    "decoder/test_identify.py", "decoder/test_ledger.py", "decoder/test_layout.py", "reads/test_api.py",
    "test_infer_primers.py", "test_reconstruction.py", "test_odd_reads",
)  # fmt: skip
QUICK = ("jobs/test_encode.py", "jobs/test_decode.py", "jobs/test_in_memory.py", "jobs/test_rows.py")
"""These stay in the short run all the same."""
