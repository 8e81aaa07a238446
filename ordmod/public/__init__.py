"""What help(), completion and a wrong guess show of the public functions and classes."""
