"""Sparse graphs with a class and a weight on each link, and their builders."""
