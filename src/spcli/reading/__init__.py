"""Every file that a user brings, read in four steps that the same keys steer.

`cells` turns any format into rows of text. `place` finds the table in them. `words`, `units` and the package of each
kind (`curves`, `life`, `quotes`, `books`) say what the columns mean, and that package checks that the values agree.
"""
