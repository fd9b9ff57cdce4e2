"""Results for people: console tables and pages."""
