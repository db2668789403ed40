"""Reruns of published studies."""
