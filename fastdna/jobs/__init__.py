"""The commands as functions: stages over partitions, their executors and their reports."""
