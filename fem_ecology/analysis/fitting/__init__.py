"""The parts of `fit`: observations, their likelihoods, the search, and its uncertainty."""
