"""A module per section. Each gives elements from a study's JSON, and does no I/O."""
