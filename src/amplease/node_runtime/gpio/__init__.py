"""The kernel's GPIO character device, with no library in between."""
