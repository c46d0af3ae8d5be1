"""Simulation of a rule's own moves, with control variates. It knows no family and no measure."""
