"""Files in, files out: configs, examples, traces, the runner, reports and device exports."""
