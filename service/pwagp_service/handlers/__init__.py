"""What each request does, free of HTTP, so that it runs in any process or none of ours."""
