"""The `[book]` table."""

import re
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, ValidationError, field_validator

from spcli.scenario.contract import ContractTerms
from spcli.scenario.fields import Number, OneOrMore
from spcli.scenario.file_keys import Date, FileKeys, Name
from spcli.scenario.messages import explain, suggestion
from spcli.scenario.mortality import Sex

STATE_KEYS = ("elapsed", "fund", "benefit_base")
"""Where one policy stands today, as opposed to what was agreed."""
OTHER_FORMS = {
    "issue_date": "elapsed",
    "elapsed_months": "elapsed",
    "birth_date": "issue_age",
    "attained_age": "issue_age",
    "maturity_date": "term",
    "term_months": "term",
    "remaining_term": "term",
    "single_premium": "premium",
    "premium_per_payment": "premium",
    "contribution_per_payment": "contribution",
}
"""Columns that give a contract key in another form."""
COLUMNS = ("policy_id", "sex", *ContractTerms.model_fields, "count", "product", "birth_year", *OTHER_FORMS)
MONEY: tuple[str, ...] = ("fund", "benefit_base", "contribution", "premium", "expense")
MONEY += tuple(form for form, key in OTHER_FORMS.items() if key in MONEY)

_LEAST_TERMS = {"term": 1, "contribution": 1.0, "guarantee_rate": 0.0}


Names = Annotated[
    Annotated[Name, Tag("<name>")] | Annotated[tuple[Name, ...], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<name>"),
]


class BookSettings(FileKeys):
    SECTION = "book"
    RATES = tuple(key for key in COLUMNS if re.search("_(rate|level|fee|fraction|share|inflation|expense)$", key))
    AMOUNTS = (*MONEY, "count")
    TIMES = ("term", "elapsed", "remaining_term", "premium_term")

    valuation_date: Date | None = None
    accuracy: Number | None = None
    ignore: Annotated[tuple[Name, ...], OneOrMore] = ()
    columns: dict[str, Names] = Field(default_factory=dict)  # type: ignore[assignment]
    sexes: dict[str, Sex] = Field(default_factory=dict)
    products: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def mapped(self) -> list[tuple[str, str]]:
        lists = {ours: (theirs,) if isinstance(theirs, str) else theirs for ours, theirs in self.columns.items()}
        return [(ours, theirs) for ours, names in lists.items() for theirs in names]

    def name(self, key: str) -> str:
        return "--sheet or book.sheet" if key == "sheet" else super().name(key)

    @field_validator("accuracy")
    @classmethod
    def _is_a_small_share(cls, accuracy: float | None) -> float | None:
        if accuracy is not None and not 1e-7 <= accuracy <= 0.01:
            raise ValueError(
                f"{accuracy:g} is out of range; it is a share of each policy's fund plus premiums to come, "
                "from 1e-7 to 0.01, such as 1e-4"
            )
        return accuracy

    @field_validator("columns")
    @classmethod
    def _maps_our_names(cls, columns: dict[str, Any]) -> dict[str, Any]:
        problems = [
            f'{ours} = "{theirs}" is the wrong way round; write {theirs} = "{ours}"'
            if theirs in COLUMNS
            else f"{ours} is not a column that spcli reads; {suggestion(ours, list(COLUMNS))}"
            for ours, theirs in columns.items()
            if ours not in COLUMNS
        ]
        lists = [ours for ours, theirs in columns.items() if isinstance(theirs, tuple) and ours != "fund"]
        problems += [f"{ours} takes one column; only fund may be a list, whose columns are added" for ours in lists]
        if isinstance(parts := columns.get("fund"), tuple) and len(set(parts)) < len(parts):
            problems.append("fund lists a column twice; list each once")
        if problems:
            raise ValueError("\n    ".join(problems))
        return columns

    @field_validator("products")
    @classmethod
    def _hold_contract_keys(cls, products: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        problems = [f"{name}.{problem}" for name, keys in products.items() for problem in _product_problems(keys)]
        if problems:
            raise ValueError("\n    ".join(problems))
        return products


def _product_problems(keys: dict[str, Any]) -> list[str]:
    """Each key alone: whether they fit together depends on the policy."""
    problems = [f"{key}: belongs to one policy; give it as a column of the book" for key in STATE_KEYS if key in keys]
    try:
        ContractTerms.model_validate(_LEAST_TERMS | keys)
    except ValidationError as error:
        if all(detail["loc"] for detail in error.errors()):
            problems += explain(error, ContractTerms)
    return problems
