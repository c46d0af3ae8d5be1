"""What is asked: the names of measures, and their formulas over tallies."""
