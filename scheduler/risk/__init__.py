"""The risk job: its request, and its stages."""
