"""Compiled arithmetic. Every source file here is part of the kernel cache's key."""
