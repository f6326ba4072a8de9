"""A MultiQC module for the JSON reports of `qc` and `decode`. MultiQC finds it wherever both are installed."""


def add_search_pattern() -> None:
    """MultiQC calls this at every start, so it imports nothing else of ours. A user's own pattern wins."""
    from multiqc import config

    config.sp.setdefault("fastdna", {"fn": "*.json", "contents": '"tag": "fastdna report"', "num_lines": 3})
