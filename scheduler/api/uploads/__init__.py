"""Jobs as they are uploaded: the form of each kind, and the checks of its tables."""
