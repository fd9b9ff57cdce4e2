"""Work built on pricing: validation, sweeps, Greeks, surrender, hedging, reproduction, portfolios."""
