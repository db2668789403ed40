"""Lay out tables from plain values."""
