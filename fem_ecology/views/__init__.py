"""Pictures, movies, the report, and files for other programs."""
