"""Planted parameters and samplers."""
