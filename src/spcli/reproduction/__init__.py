"""The tables and figures of Molent and Gaudenzi (2026), computed again and compared."""
