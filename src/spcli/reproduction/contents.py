"""What the paper has. Light to import, so that listing it is quick."""

TITLES = {
    "table1": "Baseline contract, model and numerical settings",
    "table2": "Convergence of the NS premium in the time step",
    "table3": "Sensitivity to the pruning tolerances (A binomial, B trinomial)",
    "table4": "Delta (A one pruning at year 10, B errors at year 10, C at inception)",
    "table5": "Surrender premiums (A lattices, B least-squares Monte Carlo)",
    "table6": "Issue age and mortality (A premiums, B surrender options)",
    "table7": "How policies end under optimal surrender",
    "table8": "Nested models",
    "table9": "One-year hedging errors",
    "figure1": "Cost and accuracy",
    "figure2": "Sensitivity to the correlations",
    "figure3": "Exercise regions at year 10",
    "figure4": "Timing of surrender",
}
