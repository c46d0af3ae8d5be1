"""The tests. A package, so that no installed library's `tests` can take its name."""
