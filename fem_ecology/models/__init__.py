"""Expressions, their parser, models and the catalogue."""
