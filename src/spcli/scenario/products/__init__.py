"""The commented scenarios that `spcli init` writes."""

from importlib.resources import files

from spcli.errors import InputError

BASELINE = "endowment"
# Our name for each product, and the market's.
PRODUCTS = {
    BASELINE: None,
    "maturity-guarantee": "GMAB",
    "death-guarantee": "GMDB",
    "ratchet": None,
    "withdrawals": "GMWB",
    "lifelong-withdrawals": "GLWB",
}
CHOICES = ", ".join(f"{ours} ({theirs})" if theirs else ours for ours, theirs in PRODUCTS.items())

_NUMERICS = """[numerics]
engine = "spectral"        # the continuous-time value; "singular-point" is the paper's lattice
"""


def product_named(name: str) -> str:
    """Our name for a product, from ours or the market's."""
    for ours, theirs in PRODUCTS.items():
        if name.strip().lower().replace("_", "-") in (ours, (theirs or ours).lower()):
            return ours
    raise InputError(f"--product: {name!r} is not known; use one of {CHOICES}")


def template(product: str) -> str:
    """The product's contract, with the baseline's life table, curve and model."""
    baseline = (files("spcli") / "baseline.toml").read_text(encoding="utf-8")
    if product == BASELINE:
        return baseline
    market = baseline[baseline.index("[mortality]") : baseline.index("[numerics]")]
    return (files(__name__) / f"{product}.toml").read_text(encoding="utf-8") + "\n" + market + _NUMERICS
