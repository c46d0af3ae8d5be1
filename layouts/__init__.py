"""Views: given results, draw plots, tables and forms. Nothing here solves."""
