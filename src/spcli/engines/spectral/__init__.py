"""The continuous-time value: Fourier modes in the log fund, collocation in the two factors."""
