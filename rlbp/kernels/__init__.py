"""Compiled loops. They check nothing: the modules above them validate and allocate."""
