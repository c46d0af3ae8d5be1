"""The `Model` base class, and the parts from which the families in `models` are built."""
