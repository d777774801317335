"""States in, Lanczos vectors and small matrices out. Nothing here opens a file or prints."""
