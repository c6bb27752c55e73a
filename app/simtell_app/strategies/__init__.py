"""What to run next, one strategy per goal. No loop of their own and no I/O."""
