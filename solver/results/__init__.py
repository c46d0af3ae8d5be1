"""From stored numbers to values, errors and statuses."""
