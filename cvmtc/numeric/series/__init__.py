"""The exact high-temperature series, and where it is singular."""
