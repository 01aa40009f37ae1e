"""What real programs ask to send, as strace or the kernel's socket counters see it."""
