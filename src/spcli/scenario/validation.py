"""The `[validation]` table."""

from spcli.scenario.fields import Table


class ValidationSettings(Table):
    pass
