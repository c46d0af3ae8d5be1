"""The balance equations of a finite chain, solved all together. These modules need SciPy."""
