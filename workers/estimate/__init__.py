"""The tasks of an estimate job."""
