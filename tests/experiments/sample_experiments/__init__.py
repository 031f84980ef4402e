"""Small experiments that succeed and fail in each way, for the framework's tests."""
