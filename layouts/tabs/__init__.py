"""The views of the tabs after Explore, one module for each controller in app/tabs."""
