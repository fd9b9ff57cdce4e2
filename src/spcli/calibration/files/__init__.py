"""Read files of option and swaption quotes."""
