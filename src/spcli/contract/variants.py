"""A contract as it is, or with something left out so that the difference shows what that is worth."""

from typing import NamedTuple

from spcli.contract.contract import Contract
from spcli.scenario.fields import Surrender


class Variant(NamedTuple):
    surrender: Surrender
    has_choice: bool = True
    has_guarantees: bool = True

    def of(self, contract: Contract) -> Contract:
        contract = contract if self.has_choice else contract.without_choice()
        return contract if self.has_guarantees else contract.without_guarantees()

    def simplest(self, contract: Contract) -> "Variant":
        """The same value under one name, so that it is computed once."""
        if self.has_choice and contract.has_choice(self.surrender):
            return self
        surrender: Surrender = "NS" if contract.exits_as_under_ns(self.surrender) else self.surrender
        return Variant(surrender, False, self.has_guarantees)


NO_SURRENDER = Variant("NS", has_choice=False)
NO_GUARANTEE = Variant("NS", has_choice=False, has_guarantees=False)
