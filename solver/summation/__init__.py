"""From a power series to a number with an error. It knows no queueing."""
