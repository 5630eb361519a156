"""Numbers from the fields of a run: areas, fronts, wavelengths and the regime that they add up to."""
