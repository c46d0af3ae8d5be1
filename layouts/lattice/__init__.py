"""The algorithm on screen: the lattice of states, one state's balance equation, and their controls."""
