"""Results as rows of CSV and .xlsx files. Nothing here touches the database."""
