"""What a model says of itself: its summary and its warnings."""
