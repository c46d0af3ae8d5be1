"""Arithmetic that users type. It is translated for a small stack machine, and never run as Python."""
