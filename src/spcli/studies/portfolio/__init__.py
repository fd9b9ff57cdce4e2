"""Value a book of policies."""
