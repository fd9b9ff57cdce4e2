"""Life tables in files, in steps that know no publisher.

`grid` finds the header rows and the rows of ages. `labels` and `columns` say what each name means, and `series` lists
every run of values by age, as `soa` does for the Society of Actuaries' formats. `choice` narrows the series by the
user's keys. `values` and `measures` turn them into `strips`, of which `reader`, `selection` and `scales` make tables.
"""
