"""Region graphs: closure, counting numbers, maximal messages and moment-matching fields."""
