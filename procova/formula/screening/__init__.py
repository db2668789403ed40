"""Warn of values that are probably not data. Every method calls `screen.screen_values`."""
