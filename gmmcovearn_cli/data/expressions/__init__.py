"""Stata expressions, for --if and --generate. They are parsed, and never run as Python."""
