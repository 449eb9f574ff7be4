"""Maps and tables to files."""
