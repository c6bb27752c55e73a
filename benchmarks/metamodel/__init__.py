"""Benchmarks of kriging: `studies` for the allocation and the intervals, `fits` beside other libraries."""
