"""The kernels of the queue disciplines. Each file has one `KERNEL`."""
