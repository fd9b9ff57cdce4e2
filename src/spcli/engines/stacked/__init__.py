"""A coarse recursion over many policies at once, for books."""
