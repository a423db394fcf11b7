"""The scan: its request, and its stages."""
