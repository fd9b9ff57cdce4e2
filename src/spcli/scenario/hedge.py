"""The `[hedge]` table."""

from spcli.scenario.fields import Table


class HedgeSettings(Table):
    pass
