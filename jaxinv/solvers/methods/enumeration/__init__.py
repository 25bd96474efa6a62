"""Enumeration."""
