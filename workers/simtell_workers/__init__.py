"""The two ways to run the same job function. Internal."""
