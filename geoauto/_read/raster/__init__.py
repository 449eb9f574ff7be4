"""Readers of rasters, and their alignment on one grid."""
