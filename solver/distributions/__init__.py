"""The distributions of times, and the arrival and service processes that are built from them."""
