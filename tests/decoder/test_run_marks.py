import pytest

from fastdna.decoder.live.run_marks import has_ended

ILLUMINA = "Analysis/1/Data/BCLConvert/fastq"
FIRST, SECOND = "FAX1_pass_0a1b2c3d_99999999_0.fastq", "FAX1_pass_44445555_88888888_0.fastq"


@pytest.mark.parametrize(
    ("paths", "watched", "expected"),
    [
        ("a.fastq", ".", False),
        ("a.fastq final_summary_1.txt", ".", True),
        ("fastq_pass/ final_summary_1.txt", "fastq_pass", True),
        ("fastq_pass/barcode01/ final_summary_1.txt", "fastq_pass/barcode01", True),
        ("fastq_pass_duplex/ final_summary_1.txt", "fastq_pass_duplex", True),
        ("a/fastq_pass/ a/final_summary_1.txt b/fastq_pass/", ".", False),
        ("a/fastq_pass/ a/final_summary_1.txt b/fastq_pass/", "b", False),
        ("a/fastq_pass/ a/final_summary_1.txt b/fastq_pass/", "a", True),
        ("a/fastq_pass/ a/final_summary_1.txt b/pod5/", ".", False),
        ("a/fastq_pass/ a/final_summary_1.txt b/reads.fastq", ".", False),
        ("a/fastq_pass/ a/final_summary_1.txt b/fastq_pass/ b/final_summary_2.txt", ".", True),
        (f"fastq_pass/{FIRST} final_summary_FAX1_0a1b2c3d_99999999.txt", ".", True),
        (f"fastq_pass/{FIRST} fastq_pass/{SECOND} final_summary_FAX1_0a1b2c3d_99999999.txt", ".", False),
        ("CopyComplete.txt", ".", False),
        (f"CopyComplete.txt {ILLUMINA}/", ".", False),
        (f"{ILLUMINA}/ Analysis/1/CopyComplete.txt", ".", True),
        (f"{ILLUMINA}/ Analysis/1/CopyComplete.txt", ILLUMINA, True),
        (f"{ILLUMINA}/ Analysis/1/CopyComplete.txt Analysis/2/", ".", False),
        ("project/a.fastq.gz Logs/FastqComplete.txt", ".", True),
    ],
)
def test_only_a_mark_of_every_watched_run_ends_the_watch(tmp_path, paths, watched, expected):
    for path in paths.split():
        (tmp_path / path.rpartition("/")[0]).mkdir(parents=True, exist_ok=True)
        if not path.endswith("/"):
            (tmp_path / path).touch()
    assert has_ended(str(tmp_path / watched)) is expected
