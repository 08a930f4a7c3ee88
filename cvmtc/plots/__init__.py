"""Figures. They use matplotlib's objects only, so they need no display and leave its global state alone."""
