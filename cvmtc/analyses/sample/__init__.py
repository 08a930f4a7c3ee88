"""One finite model: making it, solving it, and finding its critical point."""
