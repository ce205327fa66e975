"""Printed tables, results files and graphs."""
