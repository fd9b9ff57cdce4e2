"""Value a book of policies: exactly, or in cells to a stated accuracy; its totals and its stresses."""
