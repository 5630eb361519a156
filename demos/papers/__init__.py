"""The parts of reproduce.py: a bench that keeps runs, and the rows of each paper."""
