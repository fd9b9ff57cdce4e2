"""Read an extract of policies, column by column, into the arrays of a book."""
