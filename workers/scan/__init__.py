"""The tasks of a scan."""
