"""Tolerant readers for hand-written and exported text: encodings, numbers, tables and YAML."""
