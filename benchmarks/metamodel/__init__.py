"""Benchmarks of the `metamodel` study: `studies` for the allocation and the intervals, `fits` beside other libraries."""
