"""Estimate jobs: their request, their split into tasks, and the taking up of an earlier one."""
