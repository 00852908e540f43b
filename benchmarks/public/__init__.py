"""The loader, files, streams and ranks."""
