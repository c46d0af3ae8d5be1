"""The Explore tab: its numbers, its plots, and the view that shows them."""
