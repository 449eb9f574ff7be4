"""Files, arrays and frames to Sites."""
