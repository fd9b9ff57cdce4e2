"""Expected cash flows by year, of a contract or a book, reconciled with its value."""
