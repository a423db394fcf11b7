"""Requests, their split into tasks, and dispatch."""
