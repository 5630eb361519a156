"""Pictures, movies and the report."""
