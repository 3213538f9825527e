"""Bootstrap bands, for any result that can refit itself."""
