"""Logs of fixes, tables of results, and Cursor-on-Target."""
