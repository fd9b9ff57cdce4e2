"""Studies of one contract: validation, sweeps, Greeks, surrender and hedging."""
