"""The one run loop, with its signals, memory limits and progress."""
