"""The whole stack as processes on this machine, with no Docker: for `make cluster`, the tests and the benchmarks."""
