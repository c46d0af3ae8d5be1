"""One description of a plot, and the two renderers that draw it.

A view builds a `Plot` (description.py). Where a slider redraws the plot, a `Chart` (chart.py) puts it into Bokeh's data
sources. Everywhere else, export included, HoloViews draws it (elements.py).
"""
