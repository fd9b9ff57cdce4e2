"""Value the policies of one design and one policy year together."""
