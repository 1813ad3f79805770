"""What is to be solved: frozen queues and policies, and the metrics that can be asked for."""
