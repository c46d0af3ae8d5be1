"""Results as files: tables, figures, a script, and a page that stands alone."""
