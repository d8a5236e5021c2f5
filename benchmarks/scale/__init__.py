"""The load harness: `python -m benchmarks.scale --help`. README.md here has the method."""
