"""Choosing the settings and primers of a new pool. Nothing here is needed to read one."""
