"""Files as people write them: encodings, quantities, tables and YAML."""
