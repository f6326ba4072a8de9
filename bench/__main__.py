"""The manual's figures, and others that guide tuning. Run it alone on the machine, after `pip install ".[bench]"`.

    python -m bench [--quick] [PART...]

With no PART it runs those that measure speed. `all` adds those that measure recovery.
"""

import argparse
from importlib import import_module

PERFORMANCE = (
    "targets", "codes", "tables", "outer", "parquet", "inputs", "layouts", "scale", "ordering", "library", "noisy",
    "storage",
)  # fmt: skip
RECOVERY = (
    "mixtures", "scenes", "shortfalls", "qc", "plans", "list_decoding", "scores", "tolerance", "exabytes", "decay",
    "photolithography", "fragments",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m bench", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or any of {', '.join(PERFORMANCE + RECOVERY)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    arguments = parser.parse_args()
    parts = PERFORMANCE + RECOVERY if "all" in arguments.parts else arguments.parts or PERFORMANCE
    if unknown := set(parts) - {*PERFORMANCE, *RECOVERY}:
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for part in parts:
        print(f"\n## {part}", flush=True)
        import_module(f"bench.{part}").main(arguments.quick)


main()
