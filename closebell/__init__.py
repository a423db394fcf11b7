"""Closebell: end-of-day option risk and parameter scans."""

__version__ = "0.1.0"
