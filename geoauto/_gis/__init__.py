"""Files and arrays to Sites, and maps back to files."""
