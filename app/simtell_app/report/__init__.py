"""What is shown of a study. Each section is built once, for both the dashboard and the report."""
