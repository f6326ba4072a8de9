"""The report and the messages of a decode."""
