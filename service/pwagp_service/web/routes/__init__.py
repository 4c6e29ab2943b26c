"""The routes, by topic. Each one receives, calls the service, and replies."""
