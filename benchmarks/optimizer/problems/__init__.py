"""The problems of the benchmark. They need NumPy and SciPy, and none of the service."""
