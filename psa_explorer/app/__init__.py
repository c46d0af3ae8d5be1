"""The served app: the state of a page, its background jobs, its links, and the wiring to the layouts."""
