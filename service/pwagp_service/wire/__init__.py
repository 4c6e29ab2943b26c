"""What crosses the wire: the shapes of requests and replies, and how bodies are decoded."""
