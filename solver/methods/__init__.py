"""The ways to an answer, behind the interface in `method`."""
