"""`spcli report`: one page from a folder's stored results. It values nothing."""
